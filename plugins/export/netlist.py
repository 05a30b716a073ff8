"""A circuit as SPICE lines, in the plain elements that ngspice, Xyce and HSPICE share."""

from collections.abc import Iterator, Mapping

from labauto.circuit import Circuit, Part

Value = float | str
"""A number, or the name of a parameter."""

# Simulators replace a smaller resistor by a minimum of their own.
_LEAST_RESISTOR = 0.01


def spice_lines(circuit: Circuit, values: Mapping[str, Value]) -> Iterator[str]:
    parts, controls = list(circuit.parts()), circuit.controls()
    nodes = {part.name: " ".join(part.nodes) for part in parts}
    for part in parts:
        name = part.name
        if part.kind == "gm":
            yield from _transconductance(part, values, nodes[name], " ".join(controls[name]))
        elif part.kind == "lag":
            # A 1 Ω, τ F low-pass copies the voltage; a resistor and inductor would fail at gds = 0.
            yield f"G{name}_in 0 {name}_lag {nodes[name]} 1"
            yield f"R{name}_lag {name}_lag 0 1"
            yield f"C{name}_lag {name}_lag 0 {_text(values[part.elements[1]])}"
            yield f"G{name} {nodes[name]} {name}_lag 0 {_text(values[name])}"
        elif part.kind == "G":
            yield f"G{name} {nodes[name]} {nodes[name]} {_text(values[name])}"
        elif part.kind == "R" and (isinstance(value := values[name], str) or abs(value) < _LEAST_RESISTOR):
            yield f"V{name} {part.nodes[0]} {name}_i 0"
            yield f"H{name} {name}_i {part.nodes[1]} V{name} {_text(value)}"
        else:
            yield f"{part.kind}{name} {nodes[name]} {_text(values[name])}"
    if all("b" not in part.nodes for part in parts):
        yield "Rbody b s 1e12"  # keeps the pin connected where the circuit has no substrate


def _transconductance(part: Part, values: Mapping[str, Value], ends: str, control: str) -> Iterator[str]:
    gm, tau, cm, _ = part.elements
    if values.get(tau):
        # A matched lossless line is an exact delay.
        yield f"E{gm}_in {gm}_in 0 {control} 1"
        yield f"T{gm} {gm}_in 0 {gm}_out 0 Z0=50 TD={_text(values[tau])}"
        yield f"R{gm}_out {gm}_out 0 50"
        control = f"{gm}_out 0"
    if gm:
        yield f"G{gm} {ends} {control} {_text(values[gm])}"
    if values.get(cm):
        yield f"E{cm} {cm}_v 0 {control} 1"
        yield f"C{cm} {cm}_v {cm}_i {_text(values[cm])}"
        yield f"V{cm} {cm}_i 0 0"
        yield f"F{cm} {ends} V{cm} -1"


def _text(value: Value) -> str:
    return f"'{value}'" if isinstance(value, str) else f"{value:.10g}"
