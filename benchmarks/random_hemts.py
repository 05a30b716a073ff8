"""Random HEMTs behind probe pads, solved from their physics, with their true elements.

None is an equivalent circuit. The channel is a chain of sections with charge control and velocity saturation, so
it is not quasi-static. The access regions saturate, the current heats the device, the gate has diodes, and the
electrodes' capacitances change with the voltage. The ranges span GaN and GaAs processes from 150 to 500 nm.
"""

from itertools import product
from types import SimpleNamespace

import numpy as np
from random_bsim4 import FREQUENCY, NOISE, PADS, Probes, drawn

from labauto import Bias, Device
from labauto.twoport import invert, matrix

SECTIONS = 6
# Each is drawn evenly on a log scale. What grows with the width is for one metre of it.
COMMON = {
    "length": (150e-9, 500e-9), "slope": (0.05, 0.12), "dibl": (0.002, 0.01), "headroom": (1.5, 4.0),
    "cgs": (1e-10, 3e-10), "cgd": (4e-11, 1e-10), "cds": (1e-10, 2.5e-10), "fringe": (2e-11, 1e-10),
    "rg": (0.8, 5), "rs_lead": (0.05, 0.5), "rd_lead": (0.2, 1.2), "lg": (1.5e-11, 5e-11),
    "ld": (1.5e-11, 5e-11), "ls": (2e-12, 1e-11),
}  # fmt: skip
GAN = {
    "pinch_off": (1.8, 4.0), "capacitance": (3e-3, 5e-3), "mobility": (0.1, 0.2), "velocity": (1e5, 1.8e5),
    "rs": (4e-4, 9e-4), "rd": (8e-4, 1.8e-3), "rth": (4e-3, 1.5e-2), "supply": (12, 28), "leak": (0.5, 3),
}  # fmt: skip
GAAS = {
    "pinch_off": (0.6, 1.3), "capacitance": (3.5e-3, 6e-3), "mobility": (0.35, 0.7), "velocity": (1.6e5, 2.6e5),
    "rs": (2.5e-4, 6e-4), "rd": (4e-4, 9e-4), "rth": (2e-2, 5e-2), "supply": (3, 6), "leak": (5, 20),
}  # fmt: skip
GATE, DRAIN, SOURCE = range(3)  # the electrodes; the nodes along the channel follow


def _flows(p, volts, warmth):
    """The current out of each node, and its charge. `volts` has a row for each node."""
    current, charge, line = np.zeros_like(volts), np.zeros_like(volts), volts[3:]

    def join(flow, a, b, value):
        flow[a] += value
        flow[b] -= value

    drop, step = line[-1] - line[0], p.length / SECTIONS
    overdrive = p.slope * np.logaddexp(0, (volts[GATE] - line + p.pinch_off + p.dibl * drop) / p.slope)
    mobility, velocity = p.mobility * warmth**-1.5, p.velocity * warmth**-0.5
    sheet = p.capacitance * p.width * np.maximum(overdrive[1:], overdrive[:-1])
    drift = p.capacitance * p.width * mobility * -np.diff(overdrive**2, axis=0) / (2 * step)
    drift /= np.hypot(1, drift / (sheet * velocity + 1e-30))
    for k in range(SECTIONS):
        join(current, 4 + k, 3 + k, drift[k] + 1e-6 * (line[k + 1] - line[k]))
        join(charge, GATE, 3 + k, p.capacitance * p.width * overdrive[k] * step / 2)
        join(charge, GATE, 4 + k, p.capacitance * p.width * overdrive[k + 1] * step / 2)
    join(current, -1, 3, p.leak * p.width * drop * np.tanh(overdrive[0] / p.pinch_off * 3))
    most = p.headroom * p.capacitance * p.width * (p.pinch_off + 0.3) * velocity / 2
    for electrode, end, resistance in ((SOURCE, 3, p.rs), (DRAIN, -1, p.rd)):
        ohmic = (volts[electrode] - volts[end]) * p.width / (resistance * warmth**1.2)
        join(current, electrode, end, ohmic / np.hypot(1, ohmic / most))
        join(current, GATE, end, 1e-8 * p.width * np.expm1(np.minimum((volts[GATE] - volts[end]) / 0.05, 30)))
        join(charge, GATE, end, 0.2 * p.fringe * p.width * (volts[GATE] - volts[end]))
    depleting = p.supply / 3 * np.arctan((volts[GATE] - volts[DRAIN]) * 3 / p.supply)
    join(charge, GATE, DRAIN, p.width * (p.cgd * (volts[GATE] - volts[DRAIN]) + p.fringe * depleting))
    join(charge, GATE, SOURCE, p.width * p.cgs * (volts[GATE] - volts[SOURCE]))
    join(charge, DRAIN, SOURCE, p.width * p.cds * (volts[DRAIN] - volts[SOURCE]))
    return np.array([current, charge])


def _operating_point(p, bias, start):
    """The nodes' voltages and, last, the temperature over the chuck's."""
    x, size = start.copy(), len(start)
    for _ in range(1000):
        trials = x[:, None] + 1e-7 * np.eye(size, size + 1, 1)
        current = _flows(p, trials[:-1], trials[-1])[0]
        outside = trials[:3] + current[:3] * np.c_[[p.rg, p.rd_lead, p.rs_lead]]
        heat = 1 + p.rth / p.width * current[DRAIN] * bias.vds / 300 - trials[-1]
        errors = np.vstack([outside - np.c_[[bias.vgs, bias.vds, 0]], current[3:], heat])
        step = np.linalg.solve((errors[:, 1:] - errors[:, :1]) / 1e-7, -errors[:, 0])
        x += step / max(1, np.abs(step[4:-2]).max() / 0.05)  # a longer step could pinch a section off
        if np.abs(errors[:, 0]).max() < 1e-8:
            return x
    raise RuntimeError(f"no operating point at {bias}")


def _admittance(conductance, capacitance, omega):
    """Between the electrodes, with the source grounded."""
    y = conductance + 1j * omega[:, None, None] * capacitance
    return y[:, :2, :2] - y[:, :2, 3:] @ np.linalg.solve(y[:, 3:, 3:], y[:, 3:, :2])


def _behind(y, gate, drain, source):
    return invert(np.eye(2) + y @ matrix(gate + source, source, source, drain + source)) @ y


def _small_signal(p, x, omega):
    """Y at the terminals, and the true elements. The temperature does not follow the signal."""
    nudges = 1e-5 * np.eye(len(x) - 1)
    up, down = (_flows(p, x[:-1, None] + sign * nudges, x[-1]) for sign in (1, -1))
    conductance, capacitance = (up - down) / 2e-5
    jw = 1j * omega
    leads = p.rg + jw * p.lg, p.rd_lead + jw * p.ld, p.rs_lead + jw * p.ls
    rs, rd = -1 / conductance[SOURCE, 3], -1 / conductance[DRAIN, -1]
    low = np.array([2 * np.pi * 1e7])
    (y11, y12), (y21, y22) = _behind(_admittance(conductance, capacitance, low), 0 * low, -rd, -rs + 0 * low)[
        0
    ]
    truth = {"rg": p.rg, "rs": rs + p.rs_lead, "rd": rd + p.rd_lead, "gm": (y21 - y12).real, "gds": y22.real}
    truth |= {"cgs": (y11 + y12).imag / low[0], "cgd": -y12.imag / low[0]}
    return _behind(_admittance(conductance, capacitance, omega), *leads), truth


def transistor(seed, frequency=FREQUENCY, noise=NOISE):
    """The dummies and the traces of one device, and the true elements of each trace. Every third one is GaAs."""
    rng = np.random.default_rng(seed)
    values = drawn(COMMON, rng) | drawn(GAN if seed % 3 else GAAS, rng)
    layout = {
        "finger_width": float(rng.choice([40e-6, 50e-6, 75e-6, 100e-6])),
        "fingers": 2 * int(rng.integers(1, 4)),
    }
    p = SimpleNamespace(**values, width=layout["finger_width"] * layout["fingers"])
    device = Device(name=f"L{p.length * 1e9:.0f}", gate_length=round(p.length, 9), **layout)
    probes = Probes(drawn(PADS, rng), frequency, noise, rng)
    gates = np.round(-p.pinch_off + (p.pinch_off + 0.3) * np.array([-0.6, 0.15, 0.3, 0.5, 0.75, 1.0]), 2)
    drains = np.round(p.supply * np.array([0, 0.1, 0.25, 0.5, 0.75, 1.0]), 1)
    traces, truths = probes.dummies(), []
    for vgs, vds in product(gates.tolist(), drains.tolist()):
        if not vds:
            x, last = np.r_[vgs, np.zeros(SECTIONS + 3), 1.0], 0.0
        for volts in np.linspace(last, vds, 11)[1:]:
            x = _operating_point(p, Bias(vgs, volts), x)
        y, truth = _small_signal(p, x, 2 * np.pi * frequency)
        current, last = _flows(p, x[:-1], x[-1])[0], vds
        traces.append(probes.trace(y, device, bias=Bias(vgs, vds), id=current[DRAIN], ig=current[GATE]))
        truths.append(truth)
    return traces, truths
