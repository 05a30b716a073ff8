"""The nonlinear substrate network, as a Verilog-A module for any transistor core.

A junction's law C(v) = C0/max(1 + v/pb, limit)^mj is integrated to a charge, of the voltage on the junction
itself. The other elements follow the terminals; they carry no DC, so that adds nothing to the admittance.
A floating body adds a pin, for the core's bulk terminal.
"""

import ast
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from labauto import Bias, Law, NotApplicable, ScalableModel, Simulation, __version__
from labauto.circuit import Between, Circuit
from labauto.expressions import evaluate, names
from labauto.simulators import vacask
from labauto.simulators.ports import Instance
from labauto.twoport import Real, s_to_y
from labauto.units import format_quantity

from ..marks import SIMULATED
from .headers import comments, frequencies, validity
from .modules import Module
from .scalable import declared

_JUNCTIONS = ("cjd", "cdb", "cjs")
_SHUNT = ("cjd", "cdb", "rbk", "cbk", "rdb")


class _Junction(NamedTuple):
    pb: float
    """Negative for a p-channel device."""
    mj: float
    limit: float

    def relative(self, volts: Real) -> Real:
        return np.maximum(1 + volts / self.pb, self.limit) ** -self.mj


def _junction(element: str, model: ScalableModel) -> _Junction | None:
    """The coefficients in an element's law, or None if it does not follow the bias."""
    found, source = None, element == "cjs"
    for node in ast.walk(ast.parse(model.formulas[element].strip(), mode="eval")):
        match node:
            case ast.BinOp(ast.Call(ast.Name("max"), [base, limit]), ast.Pow(), power):
                texts = [ast.unparse(part) for part in (base, power, limit)]
                if names(" + ".join(texts)) == ({"vbs"} if source else {"vds", "vbs"}):
                    at_1_volt, mj, least = (float(evaluate(text, {"vds": 0, "vbs": -1})) for text in texts)
                    found = _Junction(1 / (at_1_volt - 1), mj, least) if mj != 1 else None
    vds, vbs = (axis.ravel() for axis in np.meshgrid(np.linspace(-3, 3, 13), [-0.4, 0.0, 0.3]))
    shape = model.at(warn=False, vds=vds, vbs=vbs)[element] / model.at(warn=False, vds=0.0, vbs=0.0)[element]
    if not np.allclose(
        shape, found.relative((0 if source else vds) - vbs) if found else 1, rtol=1e-8, atol=0
    ):
        raise NotApplicable(f"the law of {element} is not that of a junction, and its charge is not known")
    return found


def _body(circuit: Circuit) -> tuple[list[Between], list[str]]:
    """The part of a network that does not follow the gate, and the inner nodes at which the rest joins it."""
    body = [one for one in circuit.network if "vgs" not in one.depends_on and "g" not in (one.a, one.b)]
    own, rest = (
        {node for one in circuit.network if (one in body) == inside for node in (one.a, one.b)}
        for inside in (True, False)
    )
    return body, sorted((own & rest) - set("dsb"))


class Substrate:
    """Raises NotApplicable if the laws describe no substrate."""

    def __init__(self, circuit: Circuit, laws: Iterable[Law]) -> None:
        laws = list(laws)
        circuit = circuit.only({law.element for law in laws})
        body, self.taps = _body(circuit)
        if not any(one.branch.only(_JUNCTIONS) for one in body):
            shunts = [shell.branches.get("ds") for shell in circuit.only(_SHUNT).shells]
            body, self.taps = [Between("d", "b", branch) for branch in shunts if branch], []
        self.circuit = Circuit("substrate", (), network=body)
        if not self.circuit.elements.keys() & set(_JUNCTIONS):
            raise NotApplicable("the circuit has no substrate")
        if len(self.taps) > 1:
            raise NotApplicable(
                f"the channel meets the body at {' '.join(self.taps)}, and a core has one bulk"
            )
        self.model = ScalableModel.of(law for law in laws if law.element in self.circuit.elements)
        self.junctions = {
            name: _junction(name, self.model) for name in _JUNCTIONS if name in self.model.elements
        }

    def text(self, simulated: bool, band: Sequence[float] = ()) -> str:
        model = self.model
        sizes = {name: value for name, value in declared(model).items() if name not in Bias._fields}
        module = Module("substrate", [*"dsb", *self.taps], sizes)
        module.warn_outside(model)
        parts = list(self.circuit.parts())
        what, use = "from drain to bulk", "For a core without a drain junction of its own. Pin s only senses"
        if "s" in (node for part in parts for node in part.nodes) or self.taps:
            what = "the junctions and the body's resistors"
            use = "For a core without junctions or body resistors of its own"
            use += "".join(f". Its bulk goes to pin {tap}" for tap in self.taps)
        module.let("vgs", repr(float(model.defaults["vgs"])))
        for name in ("vds", "vbs"):
            low, high = map(float, model.ranges.get(name, (0, 0)))
            module.let(name, f"min(max(V({name[1]}, s), {low!r}), {high!r})" if low < high else repr(low))
        for name, formula in model.formulas.items():
            if name not in self.junctions:
                module.let(name, module.formula(formula))
                continue
            module.let(f"{name}_c0", module.formula(formula, vds="0.0", vbs="0.0"))
            volts = next(f"V({', '.join(part.nodes)})" for part in parts if part.elements[0] == name)
            if junction := self.junctions[name]:
                pb, mj, limit = (f"({value:.12g})" if value % 1 else f"({value:.1f})" for value in junction)
                module.let(f"{name}_x", f"1.0 + {volts}/{pb}")
                module.let(f"{name}_held", f"max({name}_x_, {limit})")
                depleted = f"(pow({name}_held_, 1.0 - {mj}) - 1.0)/(1.0 - {mj})"
                forward = f"({name}_x_ - {name}_held_)/pow({limit}, {mj})"
                module.let(name, f"{name}_c0_*{pb}*({depleted} + {forward})")
            else:
                module.let(name, f"{name}_c0_*{volts}")
        module.add(self.circuit, charges=self.junctions)
        lines = [
            f"labauto {__version__}: nonlinear substrate network, {what}",
            *[SIMULATED] * simulated,
            *validity(model),
            *frequencies(band),
            "Not for noise analysis: its resistors are noiseless",
            f"{use}. No junction passes DC, even in forward bias",
            "Beyond the valid voltages a junction follows its law, and the other elements keep their last value",
            *(f"{name} is constant: its law has no voltage" for name, j in self.junctions.items() if not j),
            *(f"FLAGGED {name}: {reason}" for name, reason in model.flags.items()),
        ]
        return comments("//", lines) + module.text()

    def simulate(self, osdi: bytes, frequency: Real, time_limit: float) -> Iterator[Simulation]:
        """The admittances at the drain and at the body's pin, at DC biases across the range, against the laws."""
        axes = [
            np.unique(np.linspace(*self.model.ranges.get(name, (self.model.defaults[name],) * 2), count))
            for name, count in (("gate_length", 3), ("vds", 5), ("vbs", 3))
        ]
        points = list(product(*axes))
        # The test bench's gate port drives the body's pin.
        pins, ports = "dsb" + "g" * len(self.taps), slice(1 - len(self.taps), 2)
        gate = dict.fromkeys(self.taps, "g")
        network = [replace(x, a=gate.get(x.a, x.a), b=gate.get(x.b, x.b)) for x in self.circuit.network]
        circuit = replace(self.circuit, network=network)
        instances = [
            Instance("substrate", {"gate_length": length}, (vbs, vds, vbs), pins)
            for length, vds, vbs in points
        ]
        found = vacask.s_parameters(osdi, instances, frequency, time_limit=time_limit)
        for (length, vds, vbs), s in zip(points, found, strict=True):
            law = circuit.s(self.model.at(gate_length=length, vds=vds, vbs=vbs), 2 * np.pi * frequency)
            where = f"{format_quantity(length, 'm')}, {Bias(None, vds, vbs)}"
            simulated, expected = (s_to_y(x)[:, ports, ports] for x in (s, law))
            yield Simulation(simulated, expected, where=where, part="substrate")
