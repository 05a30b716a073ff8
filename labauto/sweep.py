"""Opens a bench and measures a list of steps. The outputs are off after every exit."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from labauto import signals
from labauto.bench import Bench
from labauto.biasing import Biasing, Channel
from labauto.drivers import Analyser, Link, Setup, Station, Stimulus
from labauto.dryrun import DryRun, analyser_problems, check, stimulus
from labauto.errors import InputError, InstrumentError
from labauto.measurement import Device, Measurement
from labauto.plan import Plan
from labauto.steps import Step
from labauto.units import format_quantity

if TYPE_CHECKING:
    from labauto.registry import Registry

__all__ = ["DryRun", "Session", "check", "connect"]

_STOP_POLL_SECONDS = 0.25


@contextmanager
def connect(plan: Plan, bench: Bench, registry: "Registry") -> Iterator["Session"]:
    """Identify the instruments and set them up for `plan`. Nothing is switched on."""
    warnings = check(plan, bench, registry).warnings
    with signals.unwinding(), ExitStack() as cleanup:
        station = bench.open(plan)
        cleanup.callback(station.close)
        session = Session(plan, bench, registry, station, cleanup)
        session.warnings[:0] = warnings
        yield session


class Session:
    """Connected instruments. `connect` makes one."""

    def __init__(
        self, plan: Plan, bench: Bench, registry: "Registry", station: Station, cleanup: ExitStack
    ) -> None:
        self.station = station
        self.warnings: list[str] = []
        self.snapshot: dict[str, Any] = {"name": bench.name, "simulated": bench.simulated}
        self._plan, self._bench, self._registry, self._cleanup = plan, bench, registry, cleanup
        self._links: dict[str, Link] = {}
        self._described: dict[str, dict[str, Any]] = {}
        self._biasing = Biasing(plan)
        self._rf = False

        self._open_supplies()
        self._analyser: Analyser = self._open("analyser")
        self._setup = self._set_up_analyser()
        self._described["analyser"]["settings"] = _describe(self._setup)
        for role, settings in self._biasing.prepare().items():
            self._described[role]["settings"] = dict(settings)
        self.snapshot |= {"gate_off": self._biasing.gate_off, "instruments": self._described}
        self.snapshot["station"] = dict(station.describe())

    @property
    def instrument_time(self) -> float | None:
        """Seconds that simulated instruments have needed so far, ramps and settling included."""
        return self.station.instrument_time

    def run(
        self,
        steps: Iterable[Step],
        *,
        on_measurement: Callable[[Step, Measurement], None],
        ask: Callable[[str], None],
        stop: threading.Event | None = None,
    ) -> int:
        """Measure `steps` until they end or `stop` is set, and return how many were measured.

        `ask` blocks until the operator has moved the probes. The outputs are off while it does.
        """
        stop = stop or threading.Event()
        place, done = None, 0
        with signals.unwinding(), self._ending_off():
            for step in steps:
                if step.place != place and not stop.is_set():
                    self._move_probes(step, ask)
                    place = step.place
                if step.device and not stop.is_set():
                    self._biasing.go_to(step.bias)
                    self._settle(stop)
                if stop.is_set():
                    break
                on_measurement(step, self._measure(step))
                done += 1
        return done

    def _open(self, role: str) -> Any:
        instrument = self._bench.instruments[role]
        kind, options = self._bench.driver(role, self._registry)
        if instrument.resource not in self._links:  # the channels of one instrument share its line
            label = f"{role} ({kind.name} at {instrument.address})"
            try:
                resource = self.station.resource_manager.open_resource(
                    instrument.address,
                    write_termination=kind.write_termination,
                    read_termination=kind.read_termination,
                )
            except Exception as error:  # each back end raises its own kinds, and some a bare Exception
                raise InstrumentError(f"{label}: cannot be opened: {error}") from error
            self._cleanup.callback(_quietly, resource.close)
            self._links[instrument.resource] = Link(resource, label, instrument.timeout)
        driver = kind(self._links[instrument.resource], options, instrument.channel)
        self._described[role] = instrument.model_dump(mode="json", exclude_none=True)
        self._described[role]["identity"] = driver.identify()
        return driver

    def _open_supplies(self) -> None:
        """Before anything else, since a crashed program may have left the device under bias."""
        problems = []
        for role, source in self._bench.supplies.items():
            try:
                self._biasing.channels[role] = Channel(role, self._open(role), source.ramp, self.station.wait)
            except InstrumentError as error:
                problems.append(str(error))
        # A live output that cannot be ramped stops us here, with nothing touched: closing the channel under
        # a current source would send the drain to its voltage limit.
        for role, channel in self._biasing.channels.items():
            if (volts := channel.supply.live_voltage()) is not None:
                self.warnings.append(f"the {role} supply was found on at {volts:g} V, and ramped down")
        with self._ending_off():
            if problems:
                raise InstrumentError("\n".join([*problems, *self.warnings]))

    def _set_up_analyser(self) -> Setup:
        analyser, plan, wanted = self._analyser, self._plan, stimulus(self._plan)
        found = analyser.read_setup()
        # The power that an analyser can give depends on how high it sweeps.
        whole = replace(wanted, stop=wanted.stop or float(found.frequency[-1]))
        if problems := list(analyser_problems(plan, whole, self._bench, self._registry)):
            raise InputError("\n".join(problems))
        change = _differences(wanted, found)
        if change.points and found.calibration != "none":
            raise InputError(
                f"{plan.locate('frequency')}: the analyser is calibrated for {_span(found)}, and a "
                "change would switch the correction off or interpolate it; remove this key to use that "
                "calibration, or calibrate for the plan's frequencies. The analyser is as it was"
            )

        self._cleanup.callback(_quietly, analyser.release)
        analyser.acquire()
        setup = found
        if change != Stimulus():
            before = {key: getattr(found, key) for key in _LEVELS if getattr(change, key) is not None}
            self._cleanup.callback(_quietly, lambda: analyser.configure(Stimulus(**before)))
            analyser.configure(change)
            setup = analyser.read_setup()
            if _differences(wanted, setup) != Stimulus():
                raise analyser.link.error(f"did not take the plan's settings; it reports {_summary(setup)}")
            if setup.calibration != found.calibration:
                raise analyser.link.error(
                    "the plan's settings switched the correction off; recall the calibration"
                )
            for key, value in before.items() if found.calibration != "none" else ():
                name, unit = _LEVELS[key]
                self.warnings.append(
                    f"the analyser's {name} is {format_quantity(getattr(setup, key), unit)} for this run but "
                    f"was {format_quantity(value, unit)}; a calibration made there is less accurate now"
                )
        if setup.calibration == "none":
            self.warnings.append(
                "the analyser's correction is off: the S-parameters include cables and probes"
            )
        elif setup.calibration == "partial":
            self.warnings.append(
                "the analyser has no full two-port calibration: some errors stay in the data"
            )
        return setup

    def _move_probes(self, step: Step, ask: Callable[[str], None]) -> None:
        self._rf = True  # as the operator left it, before the first site
        self._switch_off()
        if self.station.move_probes(step.site, step.role, step.device):
            return
        what = f"the device {step.site}" if step.device else f"the {step.role} dummy (site {step.site})"
        ask(f"The bias is off. Put the probes on {what}.")
        # The operator has had the front panels to hand.
        self._switch_off()
        self._biasing.prepare()
        now, then = self._analyser.read_setup(), self._setup
        if _summary(now) != _summary(then) or not _same(now.frequency, then.frequency):
            raise self._analyser.link.error(
                f"was changed during the run from {_summary(then)} to {_summary(now)}"
            )
        self._setup = now

    def _settle(self, stop: threading.Event) -> None:
        left = self._plan.settle
        while left > 0 and not stop.is_set():
            self.station.wait(min(left, _STOP_POLL_SECONDS))
            left -= _STOP_POLL_SECONDS

    def _measure(self, step: Step) -> Measurement:
        if not self._rf:
            self._rf = True
            self._analyser.set_rf(True)
        s = self._analyser.measure(self._setup)
        # After the sweep, so that a device that fails during it is noticed.
        readings = self._biasing.read()
        flags = [
            f"{role} in compliance" if reading.in_compliance else f"{role} current over range"
            for role, reading in readings.items()
            if reading.in_compliance or reading.current is None
        ]
        currents = {role: reading.current for role, reading in readings.items()}
        try:
            return Measurement(
                self._setup.frequency,
                s,
                step.device or Device(name=step.site),
                step.bias,
                id=currents.get("drain"),
                ig=currents.get("gate"),
                role=step.role,
                flag="; ".join(flags),
            )
        except ValueError as error:
            raise self._analyser.link.error(f"gave an unusable trace for {step}: {error}") from error

    def _switch_off(self) -> None:
        with signals.deferred():
            if self._rf:
                self._rf = False
                _quietly(lambda: self._analyser.set_rf(False))  # a dead analyser must not keep the bias on
            self._biasing.switch_off()

    @contextmanager
    def _ending_off(self) -> Iterator[None]:
        try:
            yield
        except BaseException as cause:
            try:
                self._switch_off()
            except InstrumentError as error:
                lines = [*(str(cause) or type(cause).__name__).splitlines(), *str(error).splitlines()]
                raise InstrumentError("\n".join(dict.fromkeys(lines))) from cause
            raise
        self._switch_off()


_LEVELS = {"power": ("power", "dBm"), "if_bandwidth": ("IF bandwidth", "Hz")}


def _quietly(action: Callable[[], object]) -> None:
    with suppress(Exception):
        action()


def _same(a: Any, b: Any) -> bool:
    return len(a) == len(b) and bool(np.allclose(a, b, rtol=1e-6, atol=0))


def _differences(wanted: Stimulus, setup: Setup) -> Stimulus:
    """`wanted`, less what the analyser is set to already. The frequencies go together."""
    if wanted.points and _same(
        np.linspace(wanted.start or 0, wanted.stop or 0, wanted.points), setup.frequency
    ):
        wanted = replace(wanted, start=None, stop=None, points=None)
    if wanted.power is not None and abs(wanted.power - setup.power) < 0.051:
        wanted = replace(wanted, power=None)
    if wanted.if_bandwidth and _same([wanted.if_bandwidth], [setup.if_bandwidth]):
        wanted = replace(wanted, if_bandwidth=None)
    return wanted


def _span(setup: Setup) -> str:
    f = setup.frequency
    spacing = "" if _same(np.linspace(f[0], f[-1], len(f)), f) else " unevenly spaced"
    return (
        f"{len(f)}{spacing} points from {format_quantity(f[0], 'Hz', 7)} to {format_quantity(f[-1], 'Hz', 7)}"
    )


def _summary(setup: Setup) -> str:
    corrected = "with" if setup.calibration == "two-port" else "without"
    levels = f"{setup.power:g} dBm, IF bandwidth {setup.if_bandwidth:g} Hz"
    return f"{_span(setup)}, {levels}, {corrected} two-port correction"


def _describe(setup: Setup) -> dict[str, Any]:
    f = setup.frequency
    rest = {key: value for key, value in vars(setup).items() if key != "frequency"}
    return {"start": float(f[0]), "stop": float(f[-1]), "points": len(f), **rest}
