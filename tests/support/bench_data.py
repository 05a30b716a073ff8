"""Plans and simulated measurements that many tests share."""

import sys
from dataclasses import replace
from pathlib import Path

import forked
import numpy as np

from labauto import Bias, Device
from labauto_instruments.simulated.wafer import load_wafer

ROOT = Path(__file__).parents[2]
DEVICE = Device(name="L130", gate_length=130e-9, finger_width=5e-6, fingers=16)
FREQUENCY = np.linspace(0.2e9, 30e9, 101)
BIASES = [Bias(vgs, vds) for vgs in (0.0, 0.7, 1.1) for vds in (0.0, 0.6, 1.2)]
ELEMENTS = {
    **{"rg": 7.0, "rd": 3.0, "rs": 2.0, "lg": 20e-12, "ld": 15e-12, "ls": 5e-12},
    **{"cgs": 80e-15, "cgd": 25e-15, "gm": 0.05, "tau": 0.6e-12, "gds": 4e-3, "ri": 4.0},
    **{"cjd": 60e-15, "rbk": 250.0, "cbk": 20e-15},
}


def small_plan(**changes):
    return {
        "name": "small",
        "frequency": {"start": "0.2 GHz", "stop": "30 GHz", "points": 51},
        "limits": {
            "vgs": {"min": 0, "max": 1.3, "compliance": "100 uA"},
            "vds": {"min": 0, "max": 1.3, "compliance": "100 mA"},
        },
        "dummies": {"open": {"site": "open"}, "short": {"site": "short"}},
        "devices": [{"name": "L130", "gate_length": "130 nm", "finger_width": "5 um", "fingers": 16}],
        "sweep": {"vgs": [0, 0.9], "vds": [0, 0.6, 1.2]},
        "circuit": "bulk-rc",
    } | changes


def swept(wafer="bulk", biases=BIASES, *, noise=5e-4, seed=0, frequency=FREQUENCY, device=DEVICE):
    """The dummies and one device, numbered as a store would."""
    wafer = load_wafer(wafer) if isinstance(wafer, str) else wafer
    rng = np.random.default_rng(seed)
    traces = [wafer.measure(frequency, role, noise=noise, seed=rng) for role in ("open", "short")]
    traces += [wafer.measure(frequency, device, bias, noise=noise, seed=rng) for bias in biases]
    return [replace(m, number=n) for n, m in enumerate(traces, 1)]


def against_truth(findings, wafer, biases=BIASES, device=DEVICE):
    """Each result that is an element, with the wafer's true value at a bias for which it holds."""
    wafer = load_wafer(wafer) if isinstance(wafer, str) else wafer
    for r in findings.results:
        bias = next(b for b in biases if all(own in (None, v) for own, v in zip(r.bias, b, strict=True)))
        if r.parameter in (truth := wafer.elements(device, bias)):
            yield r, truth[r.parameter]


def cli(*arguments, cwd=None):
    done = forked.run([sys.executable, "-P", "-m", "labauto", *map(str, arguments)], cwd)
    done.text = done.stdout + done.stderr
    assert "Traceback" not in done.text, done.text
    return done
