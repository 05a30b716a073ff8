"""What the simulated supplies share."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from random import Random
from typing import Any, ClassVar

from .visa import SimulatedInstrument
from .world import World

MAINS_HERTZ = 50
NOT_MEASURED = 9.91e37


def fitting(ranges: Sequence[float], value: float) -> float:
    """The lowest range that holds the value, or else the highest."""
    return next((one for one in ranges if abs(value) <= one * (1 + 1e-9)), ranges[-1])


class SimulatedSupply(SimulatedInstrument):
    """Its YAML describes one channel, with `level`, `output` and `compliance`. Each channel has a copy."""

    channels: ClassVar[tuple[str, ...]] = ("",)
    leftovers: ClassVar[Mapping[str, Sequence[object]]] = {}
    """What the last user may have left, by setting."""
    lowest_range = 1e-6
    """Of current, unless that is a setting. It gives the noise and the resolution."""

    def __init__(self, world: World, terminals: Mapping[str | None, str]) -> None:
        super().__init__(world)
        self.terminals = {channel or "": terminal for channel, terminal in terminals.items()}
        self._settings = {name: deepcopy(getattr(self, "_properties")) for name in self.channels}  # noqa: B009
        self.select(self.channels[0])

    def leave_at_random(self, rng: Random) -> None:
        for channel in rng.sample(self.channels, len(self.channels)):
            self.select(channel)
            before = self._state()
            for name, choices in self.leftovers.items():
                self[name] = rng.choice(choices)
                before = self._state() if self.possible() else self._restore(before)
        if rng.random() < 0.5:
            self.error_response("command_error")

    def _state(self) -> dict[str, Any]:
        return {name: setting.get_value() for name, setting in self._properties.items()}

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        for name, value in state.items():
            self[name] = value
        return state

    def select(self, channel: str) -> None:
        self.selected, self._properties = channel, self._settings[channel]

    def set_all(self, setting: str, value: object) -> None:
        for settings in self._settings.values():
            settings[setting].set_value(str(value))

    def clear_errors(self) -> None:
        for queue in self._error_queues.values():
            queue.clear()

    @property
    def terminal(self) -> str | None:
        """What the selected channel drives, if it is on."""
        return self.terminals.get(self.selected) if self["output"] else None

    def current(self) -> tuple[float, bool]:
        """Of the selected channel, and whether it is in compliance."""
        lowest = (
            self["lowest_current_range"] if "lowest_current_range" in self._properties else self.lowest_range
        )
        return self.world.current(self.terminal, lowest) if self.terminal else (0.0, False)

    def voltage(self) -> float:
        """What the selected channel measures, which with open sense leads is nothing."""
        if self._runs_away():
            return 0.0
        return self.world.load(self.terminal)[0] if self.terminal else self._driven() or 0.0

    def _runs_away(self) -> bool:
        is_open = self.terminals.get(self.selected) in self.world.open_sense
        return is_open and "four_wire" in self._properties and self["four_wire"] in (1, "EXT")

    def _driven(self) -> float | None:
        if not self["output"]:
            return None
        if not (self.sources_voltage() and self["level"]):
            return 0.0
        wanted = math.inf if self._runs_away() else abs(self["level"])
        return math.copysign(min(wanted, self.ceiling()), self["level"])

    def sources_voltage(self) -> bool:
        """A current source is simulated only at 0 A."""
        return "function" not in self._properties or self["function"] in ("VOLT", "DV", 1)

    def ceiling(self) -> float:
        """The most volts that the selected channel lets out."""
        return math.inf

    def clamp(self) -> float:
        """The most amperes."""
        return float(self["compliance"])

    def carry_out(self, command: str) -> None:
        """One command, for the selected channel. A subclass passes on those that are static."""
        super().execute(command)

    def possible(self) -> bool:
        """Whether the selected channel can do what it is set to."""
        return bool(abs(self["level"]) <= self["range"])

    def execute(self, command: str) -> None:
        """A subclass selects the channel first."""
        if "?" in command:
            self.carry_out(command)
            return
        before = self._state()
        self.carry_out(command)
        if not self.possible():
            self._restore(before)
            self.error_response("out_of_range")
        self.drive()

    def drive(self) -> None:
        """Let the device feel the settings."""
        selected, changed = self.selected, []
        for channel, terminal in self.terminals.items():
            self.select(channel)
            output = self.world.outputs[terminal]
            output.compliance = self.clamp()
            if output.volts != (volts := self._driven()):
                output.volts = volts
                changed.append(terminal)
        self.select(selected)
        for terminal in changed:  # only now, since one switch may move several outputs at once
            self.world.note(terminal)
