"""Brings the wafer to a temperature, by the prober's chuck or by the operator, with the probes up."""

from collections.abc import Callable
from functools import partial

from labauto.bench.config import Bench, Chuck
from labauto.bench.connections import Connections
from labauto.drivers import Prober, ThermalProber
from labauto.errors import LabautoError
from labauto.plan.schema import Plan

_POLL_SECONDS = 2.0
_ROOM = 298.15
_KELVIN_PER_SECOND = 3 / 60  # for estimates only


def celsius(kelvin: float) -> str:
    return f"{round(kelvin - 273.15, 1) + 0.0:g} C"


def change_seconds(temperatures: tuple[float, ...], soak: float) -> list[float]:
    """Roughly how long it takes to reach each temperature, and to soak there."""
    before = (_ROOM, *temperatures)
    return [abs(to - now) / _KELVIN_PER_SECOND + soak for now, to in zip(before, temperatures, strict=False)]


class ThermalControl:
    """Its caller sees to it that the outputs are off for `change` and `finish`."""

    def __init__(
        self, bench: Bench, connections: Connections, prober: Prober | None, plan: Plan, warnings: list[str]
    ) -> None:
        self.report: Callable[[str], None] = lambda _: None
        """Is told what is being waited for, and an empty text afterwards."""
        self._connections, self._prober, self._soak, self._warnings = connections, prober, plan.soak, warnings
        self._chuck = bench.chuck
        self._in_charge = bool(plan.temperatures)
        self._last: float | None = None  # that the wafer was sent to
        self._reached: float | None = None
        self._at_rest = self._chuck is None

    def _read(self) -> tuple[float, bool]:
        assert isinstance(self._prober, ThermalProber)
        return self._connections.with_retries(self._prober.read_temperature)

    def _set(self, kelvin: float) -> None:
        assert isinstance(self._prober, ThermalProber)
        self._connections.with_retries(partial(self._prober.set_temperature, kelvin))

    def _lift(self) -> None:
        if self._prober:
            self._connections.with_retries(self._prober.separate)

    def holds(self, kelvin: float | None) -> bool:
        """Whether the probes may be down. Without a temperature, the chuck only has to be at rest."""
        if kelvin is None:
            self._at_rest = self._at_rest or not self._read()[1]
            return self._at_rest
        if kelvin != self._reached:
            return False
        if self._chuck and abs((found := self._read()[0]) - kelvin) > self._chuck.tolerance:
            self._warnings.append(
                f"the chuck strayed from {celsius(kelvin)} to {celsius(found)}, so the probes were lifted "
                "until it was back; the point before that may be at a wrong temperature"
            )
            return False
        return True

    def change(self, kelvin: float | None, ask: Callable[[str], None], wait: Callable[[float], bool]) -> bool:
        """False if it was stopped, which `wait` tells by returning False."""
        self._reached = None
        self._lift()
        try:
            if kelvin is not None:
                if self._chuck:
                    self._set(kelvin)
                elif not self._connections.station.set_temperature(kelvin):
                    probes = "The probes are up. Bring" if self._prober else "Lift the probes, then bring"
                    ask(f"The bias is off. {probes} the wafer to {celsius(kelvin)}.")
                self._last = kelvin
            if self._chuck and not self._settle(self._chuck, kelvin, wait):
                return False
            if kelvin is not None and not self._chuck:
                self.report(f"soaking at {celsius(kelvin)}")
                if not wait(self._soak):
                    return False
        finally:
            self.report("")
        self._reached, self._at_rest = kelvin, True
        return True

    def _settle(self, chuck: Chuck, kelvin: float | None, wait: Callable[[float], bool]) -> bool:
        """The soak starts afresh whenever the chuck leaves its tolerance."""
        goal = "come to rest" if kelvin is None else f"settle at {celsius(kelvin)}"
        soak, soaked, waited = 0.0 if kelvin is None else self._soak, 0.0, 0.0
        while True:
            found, changing = self._read()
            there = not changing and (kelvin is None or abs(found - kelvin) <= chuck.tolerance)
            if there and soaked >= soak:
                return True
            if not there and waited >= chuck.timeout:
                raise LabautoError(
                    f"the chuck did not {goal} in {chuck.timeout:g} s, and is at {celsius(found)}; check its "
                    "controller and its air, or raise timeout or tolerance under the bench's prober: chuck"
                )
            self.report(
                f"soaking at {celsius(kelvin or found)}" if there else f"waiting for the chuck to {goal}"
            )
            seconds = min(_POLL_SECONDS, soak - soaked) if there else _POLL_SECONDS
            if not wait(seconds):
                return False
            soaked, waited = soaked + seconds if there else 0.0, waited + seconds

    def finish(self, outputs_off: bool) -> None:
        """Lift the probes, and send the chuck to where the bench wants it left. It is not waited for."""
        if not self._in_charge:
            return
        self._reached = None
        left = f"the wafer was left at {celsius(self._last) if self._last else 'its last temperature'}"
        if not outputs_off:
            self._warnings.append(f"{left}, since a supply may still be on")
            return
        try:
            self._lift()
            if self._chuck and (end := self._chuck.end) is not None:
                self._set(end)
            elif self._last and abs(self._last - _ROOM) > 10:
                advice = "" if self._prober else "; lift the probes before that changes"
                self._warnings.append(left + advice)
        except LabautoError as error:  # the data are whole, and an earlier error matters more
            self._warnings.append(f"{left}, since {error}")
