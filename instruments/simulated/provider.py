"""The benches named `sim`, `sim-soi` and `sim-served`, and their options."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field

from labauto import Plan, Settings
from labauto.drivers import BenchProvider, Connection, Station
from labauto.units import Duration, Fraction, Frequency, Number

from .configs import read_yaml, shipped
from .faults import Fault
from .network import Ohms
from .wafer import DEFAULT_NOISE, load_wafer

if TYPE_CHECKING:
    from .station import SimulatedStation

Delay = Annotated[Duration, Field(ge=0, le=600)]


class Calibration(Settings):
    start: Frequency
    stop: Frequency
    points: Annotated[int, Field(ge=3, le=1601)]


class SimulationOptions(Settings):
    wafer: str | None = None
    """The name of one that ships, or a file."""
    overrides: dict[str, Any] = Field(default_factory=dict)
    """Values of the wafer, nested as in its file."""
    seed: Annotated[int, Field(ge=0)] = 0
    noise: Annotated[Number, Field(ge=0, le=1)] = DEFAULT_NOISE
    calibrated: bool = True
    calibration: Calibration | None = None
    """What the analyser is set to, if not the plan's frequencies."""
    real_time: bool | None = None
    """By default, on when a time is given below."""
    sweep_time: Delay | None = None
    transfer_time: Delay = 0.0
    move_time: Delay = 0.0
    resistance: dict[Literal["gate", "drain", "bulk"], Ohms] = Field(default_factory=dict)
    """In series with each bias line."""
    settling: Delay = 0.0
    """The time constant with which the drain current follows a change of bias."""
    variation: Annotated[Fraction, Field(ge=0, le=0.1)] = 0.02
    """From die to die."""
    faults: tuple[Fault, ...] = ()

    @property
    def waits(self) -> bool:
        timed = self.sweep_time is not None or self.transfer_time > 0 or self.move_time > 0
        return timed if self.real_time is None else self.real_time


class SimulatedBench(BenchProvider):
    """A simulated 8722ES and three 2400s, on a wafer of bulk MOSFETs."""

    name = "sim"
    Options = SimulationOptions
    simulated = True
    exclusive = False
    default_wafer: ClassVar[str] = "bulk"

    def __init__(self, options: SimulationOptions, folder: Path) -> None:
        super().__init__(options, folder)
        wafer = options.wafer or self.default_wafer
        self.wafer = load_wafer(wafer if wafer in shipped("wafers") else folder / wafer, options.overrides)

    def instruments(self) -> Mapping[str, Mapping[str, Any]]:
        blocks = read_yaml(shipped("benches")["sim"])
        return {role: blocks[role] for role in ("analyser", "gate", "drain", "bulk")}

    def open(self, plan: Plan, connections: Mapping[str, Connection]) -> "SimulatedStation":
        from .station import SimulatedStation  # brings in pyvisa, which is slow to import

        return SimulatedStation(self.wafer.suited_to(plan), self.options, plan, connections)

    def serve(
        self, plan: Plan, connections: Mapping[str, Connection], port: int, record: Path | None
    ) -> AbstractContextManager[Mapping[str, Any]]:
        from .serving import serve

        return serve(self.open(plan, connections), port, record)

    @classmethod
    def examples(cls) -> Mapping[str, Path]:
        return shipped("plans")

    @classmethod
    def example_bench(cls, name: str) -> Path | None:
        return shipped("benches").get(name)

    @classmethod
    def templates(cls) -> Mapping[str, Path]:
        return {path.name: path for path in shipped("templates").values()}


class SimulatedSoiBench(SimulatedBench):
    """The same instruments, on a wafer of SOI MOSFETs."""

    name = "sim-soi"
    default_wafer = "soi"


class ServedBench(BenchProvider):
    """A simulated bench in another process. `labauto simulate` writes its bench file."""

    name = "sim-served"
    simulated = True

    class Options(Settings):
        port: Annotated[int, Field(ge=1, le=65535)]

    def instruments(self) -> Mapping[str, Mapping[str, Any]]:
        return {}

    def open(self, plan: Plan, connections: Mapping[str, Connection]) -> Station:
        from .serving import ServedStation

        return ServedStation(self.options.port, connections)
