"""An open simulated bench, as an operator would leave it: wired up, calibrated, and with the outputs off."""

from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from labauto import Device, InputError, Plan
from labauto.drivers import Station

from .agilent_8722es import Simulated8722ES
from .keithley_2400 import Simulated2400
from .visa import SimulatedInstrument, resource_manager
from .wafer import Role, Wafer
from .world import TERMINALS, Event, World

if TYPE_CHECKING:
    from .provider import SimulationOptions


class SimulatedStation(Station):
    def __init__(
        self, wafer: Wafer, options: "SimulationOptions", plan: Plan, addresses: Mapping[str, str]
    ) -> None:
        self.wafer, self.options = wafer, options
        self._devices = {device.name: device for device in plan.devices}
        self.world = World(wafer, options.noise, options.seed, options.waits)
        analyser = Simulated8722ES(self.world, options.sweep_time, options.transfer_time)
        settings = {**dict(options.calibration or plan.frequency or {}), **dict(plan.analyser)}
        for name in ("start", "stop", "points", "power", "if_bandwidth"):
            if (value := settings.get(name)) is not None:
                try:
                    analyser[name] = value
                except ValueError:
                    raise InputError(f"the simulated 8722ES cannot be set to {name}: {value:g}") from None
        analyser["correction"] = int(options.calibrated)
        self.instruments: dict[str, SimulatedInstrument] = {"analyser": analyser}
        self.instruments |= {terminal: Simulated2400(self.world, terminal) for terminal in TERMINALS}
        super().__init__(resource_manager({at: self.instruments[role] for role, at in addresses.items()}))

    @property
    def record(self) -> deque[Event]:
        """What the instruments themselves saw happen, oldest first."""
        return self.world.record

    @property
    def instrument_time(self) -> float:
        return self.world.seconds

    def wait(self, seconds: float) -> None:
        self.world.spend(seconds)

    def move_probes(self, site: str, role: Role, device: Device | None) -> bool:
        if device and (original := self._devices.get(device.twin_of or "")):
            # A twin is its original, whatever geometry the plan leaves out.
            device = original.model_copy(update=device.model_dump(exclude_none=True))
        self.world.move(site, role, device)
        self.world.spend(self.options.move_time)
        return True

    def describe(self) -> Mapping[str, Any]:
        options = self.options.model_dump(mode="json", exclude={"wafer", "overrides"})
        return {
            "visa": "pyvisa-sim",
            **options,
            "wafer": self.wafer.model_dump(mode="json", exclude_none=True),
        }

    def close(self) -> None:
        self.resource_manager.close()
