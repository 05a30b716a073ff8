"""A bench: which instruments are at which addresses. It stays on its computer."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, PrivateAttr, TypeAdapter, model_validator

from labauto.bench.prologix import gpib_address, port_of
from labauto.data.measurement import Name
from labauto.drivers import (
    Analyser,
    BenchProvider,
    Connection,
    Driver,
    Prober,
    Station,
    Supply,
    ThermalProber,
)
from labauto.drivers.line_settings import Serial, Terminator
from labauto.errors import InputError, InstrumentError, suggest
from labauto.plan.schema import LongDuration, Plan
from labauto.pluginapi.registry import Registry
from labauto.settings import Document, S, Settings, load_document, mistake, validate
from labauto.units import Current, Duration, PowerLevel, Resistance, Temperature, Voltage, parse_number

SUPPLIES = {"gate": "vgs", "drain": "vds", "bulk": "vbs"}
_LINE_KEYS = ("serial", "read_termination", "write_termination", "adapter")


class Instrument(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    driver: Name
    address: Name
    channel: Name | None = None
    timeout: Annotated[Duration, Field(gt=0, le=600)] = 5.0
    """For an ordinary reply. A sweep is given as long as it needs."""
    options: dict[str, Any] = Field(default_factory=dict)
    serial: Serial | None = None
    read_termination: Terminator | None = None
    write_termination: Terminator | None = None
    """By default the driver's."""
    adapter: Name | None = None
    """The Prologix adapter that leads to a GPIB address."""

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.address.upper().startswith("PRLGX"):
            raise mistake(
                "is an adapter's; write it as adapter, and here one like GPIB0::16::INSTR", "address"
            )
        if self.serial and re.match(r"(GPIB|TCPIP|USB)\d*::", self.address.upper()):
            raise mistake(f"{self.address} is no serial port; remove this key", "serial")
        if self.adapter and not port_of(self.adapter):
            raise mistake("write it like PRLGX-TCPIP::10.0.0.5::INTFC or PRLGX-ASRL::COM3::INTFC", "adapter")
        if self.adapter and not gpib_address(self.address):
            raise mistake("behind an adapter, write it like GPIB0::16::INSTR, from 0 to 30", "address")
        return self

    @property
    def resource(self) -> str:
        """The address, spelt so that two names for one instrument compare equal."""
        if self.adapter:
            return f"{port_of(self.adapter).upper()}, GPIB {gpib_address(self.address)}"
        return re.sub(r"^(GPIB|TCPIP|USB)::", r"\g<1>0::", self.address.upper().removesuffix("::INSTR"))


class Ramp(Settings):
    step: Annotated[Voltage, Field(ge=1e-4, le=5)] = 0.05
    delay: Annotated[Duration, Field(ge=0, le=5)] = 0.01


class HardLimits(Settings):
    """What no plan may exceed: the ratings of probes, bias tees and fuses. Every ramp starts at 0 V."""

    min: Annotated[Voltage, Field(le=0)] | None = None
    max: Annotated[Voltage, Field(ge=0)] | None = None
    compliance: Annotated[Current, Field(gt=0)] | None = None


class Source(Instrument):
    ramp: Ramp = Ramp()
    limits: HardLimits = HardLimits()
    resistance: Annotated[Resistance, Field(ge=0, le=1e4)] = 0.0
    """Of bias tee, cable and probe. The supply is raised by what is lost in it."""


class RfLimits(Settings):
    power: PowerLevel | None = None
    """What neither port may exceed, whether the plan or the operator set it."""


class RfSource(Instrument):
    limits: RfLimits = RfLimits()


def _difference(value: Any) -> float:
    number, unit = parse_number(str(value))
    if unit.replace("°", "").strip().upper() not in ("", "K", "C"):
        raise ValueError("write it like '0.5 K'")
    return number


class Chuck(Settings):
    """A thermal chuck, with the range that it, the probes and the cables can stand."""

    min: Temperature
    max: Temperature
    tolerance: Annotated[float, BeforeValidator(_difference), Field(gt=0, le=20)] = 1.0
    timeout: Annotated[LongDuration, Field(gt=0, le=86_400)] = 7200.0
    """For reaching a temperature."""
    afterwards: Temperature | Literal["hold"] = 298.15
    """What it is set to when a run ends."""

    @model_validator(mode="before")
    @classmethod
    def _plain_error(cls, data: Any) -> Any:
        """A union would report a mistake once for each of its members."""
        if isinstance(data, dict) and (given := data.get("afterwards")) not in (None, "hold"):
            try:
                TypeAdapter(Temperature).validate_python(given)
            except ValueError:
                raise mistake("write a temperature such as 25 C, or hold", "afterwards") from None
        return data

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise mistake("min is above max; exchange them")
        if self.end is not None and not self.min <= self.end <= self.max:
            raise mistake(
                "is outside min and max, and is 25 C unless it is given; write another, or hold", "afterwards"
            )
        return self

    @property
    def end(self) -> float | None:
        return None if self.afterwards == "hold" else self.afterwards


class ProbeStation(Instrument):
    chuck: Chuck | None = None


class _Choice(Settings):
    """A bench as it is written, before a provider has filled it in."""

    name: Name = "bench"
    visa: str = ""
    """pyvisa's name for a library: empty for the installed one, `@py`, or a path."""
    provider: Name | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    analyser: Any = None
    gate: Any = None
    drain: Any = None
    bulk: Any = None
    prober: Any = None
    retries: Annotated[int, Field(ge=0, le=10)] = 3
    """How often a point is tried again after an instrument fails."""


class Bench(_Choice):
    analyser: RfSource | None = None
    gate: Source
    drain: Source
    bulk: Source | None = None
    prober: ProbeStation | None = None

    _document: Document | None = PrivateAttr(default=None)
    _provider: BenchProvider | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.options and not self.provider:
            raise mistake("belongs to a provider; add provider: sim, or move it to an instrument", "options")
        if self.visa and self.provider:
            raise mistake(f"the provider '{self.provider}' brings its own library; remove one", "visa")
        seen: list[tuple[str, Instrument]] = []
        for role, one in self.instruments.items():
            for earlier, other in seen:
                apart = one.driver == other.driver and one.channel != other.channel
                if one.resource == other.resource and not apart:
                    raise mistake(
                        f"is also the {earlier}'s; give another address or channel", role, "address"
                    )
                for key in _LINE_KEYS if one.resource == other.resource else ():
                    if getattr(one, key) != getattr(other, key):
                        raise mistake(f"shares its line with the {earlier}; give both the same {key}", role)
            seen.append((role, one))
        return self

    @property
    def supplies(self) -> dict[str, Source]:
        return {role: source for role in SUPPLIES if (source := getattr(self, role))}

    @property
    def instruments(self) -> dict[str, Instrument]:
        every = {"analyser": self.analyser, **self.supplies, "prober": self.prober}
        return {role: one for role, one in every.items() if one}

    @property
    def chuck(self) -> Chuck | None:
        return self.prober.chuck if self.prober else None

    @property
    def connections(self) -> dict[str, Connection]:
        spelt = {one.resource: one.address for one in self.instruments.values()}
        return {
            role: Connection(one.driver.lower(), spelt[one.resource], one.channel)
            for role, one in self.instruments.items()
        }

    @property
    def simulated(self) -> bool:
        return bool(self._provider and self._provider.simulated)

    @property
    def exclusive(self) -> bool:
        return not self._provider or self._provider.exclusive

    @property
    def from_file(self) -> bool:
        return self._document is not None

    @property
    def is_loaded(self) -> bool:
        """False while it names a provider that `load_bench` has not made yet."""
        return bool(self._provider or not self.provider)

    def attach(self, document: Document | None, provider: BenchProvider | None) -> None:
        self._document, self._provider = document, provider

    def locate(self, *key: str) -> str:
        """`file, line N: key`, to start an error about that key."""
        return _locate(self._document, *key)

    def driver(self, role: str, registry: Registry) -> tuple[Any, Settings]:
        """The class that drives one instrument, and its checked options."""
        instrument = self.instruments[role]
        kind: type[Driver] = Supply if role in SUPPLIES else Analyser if role == "analyser" else Prober
        where = self.locate(role, "driver")
        fitting = {name: driver for name, driver in registry.drivers.items() if issubclass(driver, kind)}
        if not (driver := fitting.get(instrument.driver.lower(), fitting.get(instrument.driver))):
            hint = suggest(instrument.driver, fitting)
            raise InputError(
                f"{where}: no {kind.__name__.lower()} driver is named '{instrument.driver}'; {hint}"
            )
        if instrument.channel not in (driver.channels or (None,)):
            remedy = f"write one of {', '.join(driver.channels)}" if driver.channels else "remove this key"
            count = len(driver.channels) or 1
            raise InputError(
                f"{self.locate(role, 'channel')}: {driver.name} has {count} channel(s); {remedy}"
            )
        if role == "prober" and self.chuck and not issubclass(driver, ThermalProber):
            raise InputError(
                f"{self.locate(role, 'chuck')}: {driver.name} cannot drive a thermal chuck; "
                "remove this key, and the operator is asked to set each temperature"
            )
        return driver, validate(driver.Options, instrument.options, self.locate(role, "options"))

    def objections(self, plan: Plan) -> list[str]:
        """What the provider would refuse on opening."""
        found = self._provider.objections(plan, self.connections) if self._provider else ()
        return [f"{self.locate(role, 'driver')}: {problem}" for role, problem in found]

    @contextmanager
    def serve(self, plan: Plan, port: int = 0, record: Path | None = None) -> Iterator[dict[str, Any]]:
        """Serve a simulated bench on a loopback port. Gives the keys of a bench file for it."""
        if not (self._provider and self.simulated):
            raise InputError(
                f"{self.locate('provider')}: only a simulated bench can be served; add provider: sim"
            )
        keys = self.model_dump(mode="json", exclude_defaults=True, exclude={"options"})
        for role in self.instruments:  # each is served over VXI-11
            keys[role] = {key: value for key, value in keys[role].items() if key not in _LINE_KEYS}
        with self._provider.serve(plan, self.connections, port, record) as changes:
            yield keys | {
                key: keys[key] | new if key in self.instruments else new for key, new in changes.items()
            }

    def open(self, plan: Plan) -> Station:
        if self._provider:
            return self._provider.open(plan, self.connections)
        import pyvisa

        try:
            return Station(pyvisa.ResourceManager(self.visa))
        except (pyvisa.Error, OSError, ValueError) as error:
            remedy = "install your GPIB adapter's VISA, or write visa: '@py'"
            raise InstrumentError(f"{self.locate('visa')}: cannot load VISA ({error}); {remedy}") from error


def load_bench(source: Bench | Path | str | dict[str, Any], registry: Registry) -> Bench:
    """A checked bench, from a YAML file, the same keys in a dict, or the name of a provider such as `sim`."""
    document, folder = None, Path()
    if isinstance(source, Bench):
        if source.is_loaded:
            return source
        data = source.model_dump(exclude_none=True)
    elif isinstance(source, dict):
        data = source
    elif str(source) in registry.benches and not (isinstance(source, Path) and source.is_file()):
        data = {"name": str(source), "provider": str(source)}
    else:
        path = Path(source)
        if not path.exists() and not path.suffix:
            hint = suggest(str(source), registry.benches)
            raise InputError(f"{source}: no such file, and no bench of that name; {hint}")
        document, folder = load_document(path), path.parent
        data = document.data

    choice = _validate(_Choice, data, document)
    data = {"name": Path(document.source).stem} if document else {}
    data |= choice.model_dump(exclude_unset=True)
    provider = None
    if choice.provider:
        kind = registry.benches.find(choice.provider, _locate(document, "provider"))
        options = validate(kind.Options, choice.options, _locate(document, "options"))
        try:
            provider = kind(options, folder)
        except InputError as error:
            raise InputError(f"{_locate(document, 'options')}: {error}") from None
        for role, block in provider.instruments().items():
            given = data.get(role, {})
            if isinstance(given, dict):
                data[role] = {**block, **{str(key).lower(): value for key, value in given.items()}}

    if str(data.get("analyser")).lower() == "none":  # which takes a provider's away
        data.pop("analyser", None)
    bench = _validate(Bench, data, document)
    bench.attach(document, provider)
    for role in bench.instruments:
        bench.driver(role, registry)
    return bench


def _validate(model: type[S], data: Any, document: Document | None) -> S:
    if document is None:
        return validate(model, data, "bench")
    document.data = data
    return document.validate(model)


def _locate(document: Document | None, *key: str) -> str:
    return document.locate(key) if document else f"bench: {'.'.join(key)}"
