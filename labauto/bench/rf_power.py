"""RF power as a limit: the swing that it puts on the device, against the plan's voltages and the bench's cap."""

import math
from collections.abc import Iterator

from labauto.bench.config import Bench
from labauto.plan.schema import Limit, Plan
from labauto.units import format_quantity

Powers = tuple[float, float]
"""The most that ports 1 and 2 give, in dBm."""

# 1 mW in 50 ohms is 0.316 V peak, and an open end doubles that.
_VOLTS_AT_0_DBM = 2 * math.sqrt(2 * 50 * 1e-3)


def swing(dbm: float) -> float:
    """The peak voltage on an open terminal, with no loss on the way."""
    return _VOLTS_AT_0_DBM * 10 ** (min(dbm, 300) / 20)


def _power(volts: float) -> str:
    """The most whose swing stays within `volts`, rounded down."""
    return f"{math.floor(200 * math.log10(volts / _VOLTS_AT_0_DBM)) / 10:g} dBm"


def _width(limit: Limit) -> float:
    return limit.max - limit.min


def _small_signal(plan: Plan) -> float:
    """A tenth of the gate's range, but 0.1 to 0.5 V: limits may be far narrower or wider than the device's."""
    return min(max(_width(plan.limits.vgs) / 10, 0.1), 0.5)


def _most(plan: Plan, port: int) -> float:
    # A sweep of the linear region has a narrow drain range, which is no rating.
    drain = _width(plan.limits.vds) if port == 2 else 0.0
    return max(_width(plan.limits.vgs), drain, _small_signal(plan))


def _drive(dbm: float, port: int = 1) -> str:
    volts = format_quantity(swing(dbm), "V", 2)
    terminal = "the gate" if port == 1 else "the drain, from port 2"
    return f"{dbm:g} dBm puts up to {volts} peak on {terminal}"


def _ports(powers: Powers) -> list[tuple[int, float]]:
    """Port 2 matters only where it gives more."""
    return list(enumerate(powers if powers[1] > powers[0] else powers[:1], 1))


def _cap(bench: Bench | None) -> float | None:
    return bench.analyser.limits.power if bench and bench.analyser else None


def problems(plan: Plan, bench: Bench | None, powers: Powers) -> Iterator[str]:
    if (cap := _cap(bench)) is not None and max(powers) > cap:
        yield f"{max(powers):g} dBm is above the bench's limit for the analyser; write {cap:g} dBm or less"
    for port, dbm in _ports(powers):
        if swing(dbm) > _most(plan, port) and not plan.analyser.large_signal:
            key, limit = ("vgs", plan.limits.vgs) if port == 1 else ("vds", plan.limits.vds)
            yield (
                f"{_drive(dbm, port)}, more than the whole of limits.{key}, {limit.min:g} V to {limit.max:g} V; "
                f"write {_power(_small_signal(plan))} or less, or add large_signal: yes under analyser if it is meant"
            )


def warnings(plan: Plan, powers: Powers) -> Iterator[str]:
    for port, dbm in _ports(powers):
        # The drain is the less sensitive terminal, and is often driven harder for a cleaner S12.
        if swing(dbm) > (small := _small_signal(plan) * (1 if port == 1 else 5)):
            yield f"{_drive(dbm, port)}, which is not small-signal; the models need about {_power(small)} or less"


def describe(plan: Plan, bench: Bench | None) -> str:
    if plan.analyser.power is not None:
        return f"{_drive(plan.analyser.power)} (an open gate doubles the wave)"
    cap, most = _cap(bench), math.inf if plan.analyser.large_signal else _most(plan, 1)
    if cap is not None and swing(cap) < most:
        return f"as set on the analyser, up to the bench's limit; {_drive(cap)}"
    if plan.analyser.large_signal:
        return "as set on the analyser, with no limit"
    volts = format_quantity(most, "V", 2)
    return f"as set on the analyser; a run refuses more than {_power(most)}, {volts} peak on the gate"
