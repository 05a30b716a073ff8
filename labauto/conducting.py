"""Takes a session through the steps, does as the guards say, and stores each point."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

from labauto.guards import Alarm, Patrol
from labauto.measurement import Measurement
from labauto.steps import Step
from labauto.store import Store
from labauto.sweep import Session

STOP_NAME = ".stop"
"""A file in the run folder by which another process asks the sweep to stop."""
_REPEATS = 2


class Conductor:
    def __init__(
        self,
        session: Session,
        patrol: Patrol,
        store: Store,
        ask: Callable[[str], None],
        stop: threading.Event,
    ) -> None:
        self._session, self._patrol, self._store, self._ask, self._stop = session, patrol, store, ask, stop
        self._unchecked_from: dict[str, int] = {}  # by guard: the measurement after which it has not compared
        self._newest = 0

    def run(self, steps: Sequence[Step]) -> None:
        """Measure those of `steps` that the store lacks, until they end or a stop is asked for."""
        request = self._store.folder / STOP_NAME
        request.unlink(missing_ok=True)
        self._recall()
        settled = self._store.settled_steps()
        missing = [step for step in steps if step.index not in settled]
        last = {step.place: step.index for step in missing}
        abandoned = None
        try:
            with self._session.under_bias():
                for step in missing:
                    if self._stop.is_set() or request.exists():
                        break
                    if step.place != abandoned and (
                        reason := self._take(step, step.index == last[step.place])
                    ):
                        abandoned = step.place
                        rest = [s.index for s in missing if s.place == step.place and s.index > step.index]
                        self._store.skip(rest, reason)
                        self._store.note("error", f"{step.site} was given up: {reason}")
                    self._tell()
        finally:
            self._tell()

    def _recall(self) -> None:
        """Show the guards what was measured before, one batch at a time."""
        while batch := self._store.measurements_after(self._newest):
            for m in batch:
                self._check(m)
                if m.role == "device" and not m.flag:
                    self._patrol.revisits(m, False)
            self._newest = batch[-1].number

    def _tell(self) -> None:
        while self._session.warnings:
            self._store.note("warning", self._session.warnings.pop(0))
        while self._patrol.failures:
            self._store.note("error", self._patrol.failures.pop(0))

    def _take(self, step: Step, last: bool) -> str:
        """Measure and store one step. Returns the reason, if the rest of its device is to be given up."""
        if device := step.device:
            for alarm in self._patrol.alarms(lambda guard: guard.forbid(device.name, step.bias))[:1]:
                self._store.skip([step.index], alarm.reason)
                self._store.note("warning", f"{step.site}: points were left out: {alarm.reason}")
                return ""
        if self._halts(step, self._setup_alarms()):
            return ""
        for attempt in range(_REPEATS + 1):
            if (m := self._session.measure(step, self._ask, self._stop, fresh_contact=attempt > 0)) is None:
                return ""
            if self._halts(step, alarms := self._setup_alarms()):
                # The analyser was at fault, not the device, so this point is measured again on resuming.
                return ""
            alarms += self._check(m)
            if {alarm.action for alarm in alarms} - {"flag"} != {"measure-again"}:
                break
        assert m
        m = replace(m, flag="; ".join(dict.fromkeys(filter(None, [m.flag, *(a.reason for a in alarms)]))))
        stops = any(alarm.action == "stop" for alarm in alarms)

        # Before the point is stored: the analysis takes a device's last point as its cue.
        drifts = self._revisit(step, m, last) if step.device and not m.flag else []
        with self._store.transaction():
            # A bad dummy that stopped the run is kept, and measured again on resuming.
            self._newest = self._store.add(m, None if stops and not step.device else step.index).number
            for guard, drift in drifts:
                if drift:
                    self._store.flag(m.device.name, self._unchecked_from.get(guard, 0), drift.reason)
                    alarms.append(drift)
                self._unchecked_from[guard] = self._newest
        self._halts(step, alarms)
        return next((a.reason for a in alarms if a.action == "skip-device" and step.device), "")

    def _check(self, m: Measurement) -> list[Alarm]:
        return self._patrol.alarms(lambda guard: guard.check(m))

    def _setup_alarms(self) -> list[Alarm]:
        return self._patrol.alarms(lambda guard: guard.check_setup(self._session.setup))

    def _revisit(self, step: Step, m: Measurement, last: bool) -> list[tuple[str, Alarm | None]]:
        found: list[tuple[str, Alarm | None]] = []
        for name, bias in self._patrol.revisits(m, last).items():
            try:
                # The return belongs to the point, so a stop that finishes the point waits for it.
                again = self._session.measure(replace(step, bias=bias), self._ask, threading.Event())
            except BaseException:
                self._store.add(m, step.index)  # it was measured, so it is not to be lost
                if last:
                    self._store.note(
                        "warning", f"{m.device.name}: the {name} guard's last check was cut short"
                    )
                raise
            # Without its correction the analyser would show a drift, and condemn sound points.
            if again and not self._halts(step, self._setup_alarms()):
                alarms = self._patrol.alarms(lambda guard: guard.compare(again), only=name)  # noqa: B023
                found.append((name, next(iter(alarms), None)))
        return found

    def _halts(self, step: Step, alarms: Sequence[Alarm]) -> bool:
        for alarm in [alarm for alarm in alarms if alarm.action == "stop"][:1]:
            self._stop.set()
            self._store.set(cause=f"the {alarm.guard} guard stopped the run at {step}: {alarm.reason}")
            return True
        return False
