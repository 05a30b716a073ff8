"""Sweeps random BSIM4 devices on the simulated bench, fits a card to each, and compares the two in ngspice.

    python benchmarks/card_on_bench.py [COUNT] [FIRST SEED]

The currents are compared without noise, midway between the swept biases. Odd seeds are PMOS.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from random_bsim4 import CARD, SERIES, _library, drawn

import labauto
from labauto.simulators import ngspice


def currents(library, instance, sign):
    circuit = f"{library}\n.options gmin=1e-15 reltol=1e-5\nvg g 0 0\nvd d 0 0\nx g d 0 0 {instance}"
    sweep = " ".join(f"{source} {0.025 * sign} {1.18 * sign} {0.05 * sign}" for source in ("vd", "vg"))
    return abs(ngspice.run(circuit, [f"dc {sweep}"])[0]["i(vd)"])


def errors(seed, folder):
    rng, sign = np.random.default_rng(seed), -1 if seed % 2 else 1
    length = round(float(np.exp(rng.uniform(np.log(90), np.log(400))))) * 1e-9
    device = labauto.Device(name="dut", gate_length=length, finger_width=4e-6, fingers=16)
    truth = _library(sign, drawn(CARD, rng), drawn(SERIES, rng), device)
    (folder / "dut.lib").write_text(truth, encoding="utf-8")
    (folder / "bench.yaml").write_text("provider: sim\noptions: {netlist: dut.lib}\n", encoding="utf-8")
    span = {"min": min(0, 1.3 * sign), "max": max(0, 1.3 * sign)}
    steps = {"start": 0, "stop": 1.2 * sign, "step": 0.05}
    plan = {
        "limits": {"vgs": span | {"compliance": 1e-4}, "vds": span | {"compliance": 0.1}},
        "devices": [device.model_dump(exclude_none=True)],
        "dc": {"vgs": steps, "vds": steps},
        "methods": ["card-fit"],
        "exports": ["card"],
    }
    run = labauto.run(plan, folder / "bench.yaml", folder / "run")
    card = (run.folder / "export" / "card" / "model.lib").read_text(encoding="utf-8")
    true, fitted = currents(truth, "dut", sign), currents(card, f"fet w=64u l={length} nf=16", sign)
    on, relative = true >= 64e-12 / length, fitted / true - 1
    weak = ~on & (true >= 1e-9)
    return np.sqrt(np.mean(relative[on] ** 2)), abs(relative[on]).max(), np.sqrt(np.mean(relative[weak] ** 2))


def main(count=8, first=100):
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as name:
            on, worst, weak = (100 * error for error in errors(seed, Path(name)))
        print(
            f"{seed}: on error {on:.2f} %, worst {worst:.2f} %; below, down to 1 nA, {weak:.2f} %", flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
