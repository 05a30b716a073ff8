"""A simulated wafer: makes a transistor of any geometry, and tells its true currents, elements and S."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError, model_validator

from labauto import Bias, Device, InputError, Measurement, Plan, Settings
from labauto.units import Length, Number, Voltage

from .access import Access
from .body import Body
from .channel import Channel, NotNegative, Process, above_zero
from .chuck import ROOM
from .configs import read_yaml, shipped
from .dc import OperatingPoint, Triple
from .fins import Fins
from .network import Farads, Henries, Ohms, Pads, s_parameters
from .schottky import Inside, Schottky

DEFAULT_NOISE = 5e-4
_EXCHANGED = {"rs": "rd", "rd": "rs", "ls": "ld", "ld": "ls"}  # in a twin

Size = Annotated[Length, Field(gt=0)]
Role = Literal["device", "open", "short", "thru"]
Element = Literal[
    "rg", "rd", "rs", "lg", "ld", "ls", "cgs", "cgd", "gm", "tau", "gds", "ri", "cds", "tau_ds",
    "cjd", "rbk", "cbk", "rgp", "cgp", "rgd", "ggs", "ggd",
]  # fmt: skip


class Geometry(Settings):
    gate_length: Size
    finger_width: Size
    fingers: Annotated[int, Field(ge=1)]


class Leads(Settings):
    gate_sheet: Ohms
    gate_extension: Annotated[Length, Field(ge=0)]
    gate_contact: Ohms
    rd: Ohms
    rs: Ohms
    lg: Henries
    ld: Henries
    ls: Henries


class Substrate(Settings):
    cjd: Farads
    pb: Annotated[Voltage, Field(gt=0)]
    mj: NotNegative
    rbk: Ohms
    rbk_length_power: Number
    rbk_per_vds: NotNegative
    cbk: Farads
    cbk_per_vds: NotNegative
    cbk_per_vbs: NotNegative


class GateNetwork(Settings):
    rgp: Ohms
    cgp: Farads


class Currents(NamedTuple):
    id: float
    ig: float


class Wafer(Settings):
    """sim_configs/wafers/bulk.yaml explains each value."""

    name: str
    polarity: Literal["n", "p", "auto"] = "auto"
    reference: Geometry
    channel: Process
    overlap: Farads
    cds: Farads | None = None
    leads: Leads
    substrate: Substrate | None = None
    gate_network: GateNetwork | None = None
    fins: Fins | None = None
    pads: Pads = Pads()
    fixed: dict[Element, Number] = Field(default_factory=dict)
    body: Body | None = None
    """It takes the place of `substrate`."""
    schottky: Schottky | None = None
    access: Access | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.body and self.schottky:
            raise ValueError("a MOSFET has a body and a HEMT a schottky gate; remove one of the two")
        if self.access and (self.substrate or not self.schottky):
            raise ValueError("access is for a HEMT, which has a schottky gate and no substrate")
        return self

    @property
    def gate_conducts(self) -> bool:
        """Whether its gate can load a supply. An oxide's leakage is only a reading."""
        return self.schottky is not None

    def describe(self) -> dict[str, Any]:
        """For a run's record. `resume` compares it, so a new field must be None on the wafers that lack it."""
        return self.model_dump(mode="json", exclude_none=True)

    def suited_to(self, plan: Plan) -> Self:
        """With `polarity: auto`, the kind of transistor that the plan's biases are meant for."""
        if self.polarity != "auto":
            return self
        sign = polarity_of(plan)
        vgs = [sign * v for grid in plan.grids for v in grid.vgs]
        low, high, channel = min(vgs), max(vgs), self.channel
        if low < 0 and high < channel.threshold + 0.2:  # it would never conduct, so it is a depletion device
            channel = channel.model_copy(update={"threshold": min(low + 0.35 * (high - low), high - 0.3)})
        return self.model_copy(update={"polarity": "p" if sign < 0 else "n", "channel": channel})

    def on_die(self, die: tuple[int, int] | None, seed: int = 0, variation: float = 0.02) -> Self:
        """The process on one die. `variation` is the standard deviation of threshold, mobility and oxide."""
        if die is None:
            return self
        rng = np.random.default_rng([seed, *(index % 2**32 for index in die)])
        varied = {
            name: getattr(self.channel, name) * math.exp(variation * rng.standard_normal())
            for name in ("threshold", "mobility", "oxide")
        }
        return self.model_copy(update={"channel": self.channel.model_copy(update=varied)})

    def aged(self, volts: float) -> Self:
        """With the threshold that much further towards conduction."""
        channel = self.channel.model_copy(update={"threshold": self.channel.threshold - volts})
        return self.model_copy(update={"channel": channel})

    def currents(self, device: Device, bias: Bias) -> Currents:
        """DC, into the drain and into the gate."""
        vgs, vds, vbs = self._mirrored(bias)
        channel = self._channel(device, vbs)
        over = vgs - vds / 2
        leak = self.channel.gate_leakage * channel.width * channel.length * over * abs(over)
        inside = self._inside(device, channel, vgs, vds)[0]
        return Currents(self._sign * inside.id, self._sign * (inside.ig + leak))

    def behind_lines(self, device: Device, levels: Triple, lines: Triple) -> OperatingPoint:
        """With the supplies at `levels`, and the resistances `lines` between them and the device."""
        from scipy.optimize import brentq  # slow to import

        (vgs, vds, vbs), (gate_line, drain_line, _) = levels, lines
        if self.schottky and (gate_line or drain_line):
            gate, drain, bulk = self._mirrored(Bias(*levels))
            inside = self._inside(device, self._channel(device, bulk), gate, drain, gate_line, drain_line)[0]
            vgs, vds = vgs - gate_line * self._sign * inside.ig, vds - drain_line * self._sign * inside.id
        elif gate_line or drain_line:
            vgs -= gate_line * self.currents(device, Bias(*levels)).ig
            if vds and drain_line:
                vds = brentq(
                    lambda v: v + drain_line * self.currents(device, Bias(vgs, v, vbs)).id - levels[1], 0, vds
                )
        found = self.currents(device, bias := Bias(vgs, vds, vbs))
        return OperatingPoint(bias, (found.ig, found.id, 0.0))

    def elements(self, device: Device, bias: Bias) -> dict[str, float]:
        """The true small-signal elements, in SI units."""
        vgs, vds, vbs = self._mirrored(bias)
        channel, leads = self._channel(device, vbs), self._leads(device)
        wider = channel.width / self._reference_width
        inside, channel = self._inside(device, channel, vgs, vds)
        e = channel.small_signal(inside.vgs, inside.vds)
        if self.schottky:
            e["ggs"] = self.schottky.diode(channel, inside.vgs)[1]
            e["ggd"] = self.schottky.diode(channel, inside.vgs - inside.vds)[1]
            # The channel charges cgd too, so that a cold device is symmetric.
            e["rgd"] = e["ri"] * min(e["cgd"] / e["cgs"], 1.0) if e["cgs"] else 0.0
        e["cgs"] += self.overlap * wider
        e["cgd"] += self.overlap * wider
        e["rg"] = self._gate_resistance(device)
        e |= {"rd": leads.rd / wider, "rs": leads.rs / wider, "lg": leads.lg, "ld": leads.ld, "ls": leads.ls}
        if not self.channel.gds_delay:
            del e["tau_ds"]
        if self.cds is not None:
            e["cds"] = self.cds * wider
        if net := self.gate_network:
            area = wider / channel.shortness
            e |= {"rgp": net.rgp / area, "cgp": net.cgp * area}
        if self.body:
            e |= self.body.elements(channel, inside.vgs, inside.vds, wider)
        elif sub := self.substrate:
            e["cjd"] = sub.cjd * wider / above_zero(1 + (vds - vbs) / sub.pb, 0.03) ** sub.mj
            e["rbk"] = sub.rbk / wider / channel.shortness**sub.rbk_length_power
            e["rbk"] *= 1 + sub.rbk_per_vds * abs(vds)
            e["cbk"] = sub.cbk * wider * channel.shortness / (1 + sub.cbk_per_vds * abs(vds))
            e["cbk"] *= above_zero(1 - sub.cbk_per_vbs * vbs, 0.03)
        if self.access:
            e = self.access.added_to(e, inside.id, wider)
        renamed = _EXCHANGED if device.twin_of else {}
        return e | {renamed.get(name, name): value for name, value in self.fixed.items()}

    def s(self, frequency: Any, device: Device, bias: Bias, *, pads: bool = True) -> NDArray[np.complex128]:
        """Without noise. `pads=False` gives what a perfect de-embedding would."""
        return s_parameters(frequency, "device", self.pads if pads else Pads(), self.elements(device, bias))

    def dummy_s(self, frequency: Any, role: Role) -> NDArray[np.complex128]:
        return s_parameters(frequency, role, self.pads, {})

    def measure(
        self,
        frequency: Any,
        what: Device | Role,
        bias: Bias | None = None,
        *,
        noise: float = DEFAULT_NOISE,
        seed: int | np.random.Generator = 0,
        pads: bool = True,
    ) -> Measurement:
        """A device, or a dummy by its role, without instruments. Share one generator among many traces."""
        if isinstance(what, str):
            s = add_noise(self.dummy_s(frequency, what), noise, np.random.default_rng(seed))
            return Measurement(frequency, s, Device(name=what), role=what)
        bias = bias or Bias(0.0, 0.0)
        s = add_noise(self.s(frequency, what, bias, pads=pads), noise, np.random.default_rng(seed))
        return Measurement(frequency, s, what, bias, *self.currents(what, bias))

    @property
    def _sign(self) -> int:
        return -1 if self.polarity == "p" else 1

    @property
    def _reference_width(self) -> float:
        return self.reference.finger_width * self.reference.fingers

    def _mirrored(self, bias: Bias) -> list[float]:
        return [self._sign * (volts or 0.0) for volts in bias]

    def _geometry(self, device: Device) -> tuple[float, float, int]:
        usual = self.reference
        wrapped = self.fins.of(device).perimeter * device.fins if self.fins and device.fins else None
        return (
            device.gate_length or usual.gate_length,
            wrapped or device.finger_width or usual.finger_width,
            device.fingers or usual.fingers,
        )

    def _leads(self, device: Device) -> Leads:
        exchanged = {name: getattr(self.leads, other) for name, other in _EXCHANGED.items()}
        return self.leads.model_copy(update=exchanged) if device.twin_of else self.leads

    def _channel(self, device: Device, vbs: float) -> Channel:
        length, finger, fingers = self._geometry(device)
        shortness, warmth = self.reference.gate_length / length, (device.temperature or ROOM) / ROOM
        return Channel(self.channel, finger * fingers, length, shortness, vbs, warmth)

    def _gate_resistance(self, device: Device) -> float:
        leads, (length, finger, fingers) = self.leads, self._geometry(device)
        contact = leads.gate_contact * self.reference.fingers / fingers
        if self.fins and device.fins:
            ends = device.gate_contacts or 1
            return self.fins.of(device).resistance(device.fins, length, ends) / fingers + contact / ends
        return leads.gate_sheet * (finger / 3 + leads.gate_extension) / (length * fingers) + contact

    def _inside(
        self,
        device: Device,
        channel: Channel,
        vgs: float,
        vds: float,
        gate_line: float = 0.0,
        drain_line: float = 0.0,
    ) -> tuple[Inside, Channel]:
        """The currents, the Vgs and Vds that reach the channel behind the leads, and the channel at its own Vbs."""
        from scipy.optimize import brentq  # slow to import

        leads = self._leads(device)
        rs, rd = (r * self._reference_width / channel.width for r in (leads.rs, leads.rd))
        access, cold = self.access, (rd, rs)
        rd += drain_line

        def more(current: float) -> tuple[float, float]:
            share = access.rise(current, channel.width / self._reference_width) / 3 if access else 0.0
            return share * cold[0], share * cold[1]

        if self.schottky:
            rg = self._gate_resistance(device) + gate_line
            return self.schottky.solve(channel, vgs, vds, rg, rd, rs, more if access else None), channel

        def inside(current: float) -> tuple[float, float]:
            return vgs - current * rs, vds - current * (rs + rd)

        def lifted(current: float) -> Channel:
            # Only a wafer with a body has gmb, through which the drop in Rs acts as a reverse Vbs.
            return replace(channel, vbs=channel.vbs - current * rs) if self.body else channel

        current = channel.current(vgs, vds)
        if rs + rd > 0 and abs(current) * (rs + rd) > 1e-12:
            most = math.copysign(abs(vds) / (rs + rd), vds)
            current = brentq(lambda i: lifted(i).current(*inside(i)) - i, 0, most, xtol=1e-24, rtol=1e-14)
        return Inside(0.0, current, *inside(current)), lifted(current)


def polarity_of(plan: Plan) -> int:
    """1 for a plan that is meant for an n-type device, and −1 for a p-type one."""
    vds = [v for grid in plan.grids for v in grid.vds]
    return -1 if (min(vds) + max(vds) or plan.limits.vds.min + plan.limits.vds.max) < 0 else 1


def add_noise(s: NDArray[np.complex128], noise: float, rng: np.random.Generator) -> NDArray[np.complex128]:
    """`noise` is the standard deviation of each real component."""
    return np.asarray(s + noise * (rng.standard_normal(s.shape) + 1j * rng.standard_normal(s.shape)), complex)


def load_wafer(source: str | Path = "bulk", overrides: Mapping[str, Any] | None = None) -> Wafer:
    """A wafer that ships (such as `bulk` or `soi`) or a YAML file, with `overrides` nested as in the file."""
    wafers = shipped("wafers")
    path = wafers.get(source, Path(source)) if isinstance(source, str) else source
    if not path.is_file():
        raise InputError(f"there is no wafer '{path}'; write {', '.join(wafers)}, or the path of a file")
    try:
        return Wafer.model_validate(_merged({"name": path.stem, **read_yaml(path)}, overrides or {}))
    except ValidationError as error:
        problems = [
            f"{'.'.join(map(str, (*e['loc'], *e.get('ctx', {}).get('key', ()))))}: "
            f"{e['msg'].removeprefix('Value error, ')}".removeprefix(": ")
            for e in error.errors()
        ]
        raise InputError(f"wafer {source}: {'; '.join(problems)}") from None


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: _merged(base.get(key), value) for key, value in changes.items()}}
