"""DC sweeps of random BSIM4 transistors, simulated by ngspice."""

import numpy as np
from random_bsim4 import CARD, drawn

from labauto import DcSweep, Device
from labauto.simulators import ngspice

SUPPLY, LINEAR = 1.2, 0.05
BODIES = (0.0, -0.5, -1.0)
FINE = np.round(np.arange(-400, 1201, 2) / 1000, 6)


def process(seed, **changes):
    """A card, its sign, and the resistance outside the transistor in Ω·m. An odd seed gives a PMOS."""
    rng, sign = np.random.default_rng(seed), -1 if seed % 2 else 1
    card = drawn(CARD, rng) | {"lint": rng.uniform(0, 15e-9), "lpe0": 0, "prwg": 0, "k2": 0} | changes
    card |= {"vth0": sign * card["vth0"], "u0": card["u0"] * (1 if sign > 0 else 0.35)}
    return card | {"toxm": card["toxe"], "toxp": card["toxe"]}, sign, rng.uniform(30e-6, 300e-6)


def sweep(card, sign, outside, length, width=10e-6, bodies=BODIES, vgs=FINE):
    """Without noise, in steps of 2 mV, at two drain voltages."""
    device = Device(name=f"L{length * 1e9:.0f}", gate_length=length, finger_width=width, fingers=1)
    held = [(sign * vds, sign * vbs + 0.0) for vbs in bodies for vds in (LINEAR, SUPPLY)]
    lines = [f".model core {'nmos' if sign > 0 else 'pmos'} level=54 version=4.8", "vg g 0 0"]
    lines[1:1] = [f"+ {name}={value}" for name, value in card.items()]
    lines.append(".options gmin=1e-15 abstol=1e-16 reltol=1e-6")
    for k, (vds, vbs) in enumerate(held):
        lines += [
            f"vd{k} d{k} 0 {vds}",
            f"vb{k} b{k} 0 {vbs}",
            f"m{k} di{k} g si{k} b{k} core l={length} w={width}",
        ]
        # The resistors are sources, as a tiny drop across a small one would round the leakage away.
        half = outside / width / 2
        lines += [f"hd{k} d{k} di{k} vd{k} {-half}", f"hs{k} si{k} 0 vd{k} {-half}"]
    step = sign * (vgs[1] - vgs[0])
    (plot,) = ngspice.run("\n".join(lines), [f"dc vg {sign * vgs[0]} {sign * vgs[-1] + step / 10} {step}"])
    return DcSweep.joined(
        DcSweep(sign * vgs + 0.0, vds, vbs, {"id": -plot[f"i(vd{k})"].real}, device)
        for k, (vds, vbs) in enumerate(held)
    )


def measured(fine, rng, step, floor, relative, start=-0.4):
    """As an instrument would read it."""
    millivolts = np.round(np.sign(fine.vds) * fine.vgs * 1000)
    some = fine.where((millivolts % round(step * 1000) == 0) & (millivolts >= start * 1000))
    current = some.values["id"] * (1 + relative * rng.standard_normal(len(some)))
    current = current + floor * rng.standard_normal(len(some))
    return DcSweep(some.vgs, some.vds, some.vbs, {"id": current}, some.device)
