"""Fits a large-signal card with 30 % of the biases left out, and scores the exported file in ngspice.

    python benchmarks/large_signal.py DATA [--model angelov]    DATA.harmonics.csv is used if it exists
    python benchmarks/large_signal.py --scaling                 ten times the biases, on a simulated HEMT

The harmonics never enter the fit.
"""

import argparse
import csv
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from rf_card import harmonics

import labauto
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.twoport import fit_error
from labauto_plugins.cards.fet import amplifier

LEFT_OUT = 0.3


def operating_point(library, vgs, vds):
    """Id from a cold start, in a simulation of its own."""
    (plot,) = ngspice.run(f"vg g 0 {vgs}\nvd d 0 {vds}\nx1 g d 0 0 fet\n{library}", ["op"])
    return -float(plot["i(vd)"][0].real)


def score(library, traces, peak):
    every = ngspice.s_parameters(library, [Instance("fet", {}, m.bias) for m in traces], traces[0].frequency)
    errors = [fit_error(s, m.s) for s, m in zip(every, traces, strict=True)]
    misses = [operating_point(library, *m.bias[:2]) - m.id for m in traces]
    rms = np.sqrt(np.mean(np.square(misses))) / peak
    print(
        f"{len(traces)} biases left out: fit error {np.median(errors):.2%} median, Id {rms:.2%} of its peak"
    )


def waveforms(library, path):
    for row in csv.DictReader(path.read_text().splitlines()):
        drive = [float(row[key]) for key in ("frequency", "vgs", "amplitude", "supply")]
        truth = np.array([complex(float(row[f"h{k}_re"]), float(row[f"h{k}_im"])) for k in (1, 2, 3)])
        # The reference has its heat in balance.
        found = harmonics(library, *drive, f"tau_thermal={4 / drive[0]} tau_trap={4 / drive[0]}", periods=30)
        levels, misses = (20 * np.log10(abs(own)) for own in (truth / truth[0], found / truth))
        each = ", ".join(f"{miss:+.2f}" for miss, level in zip(misses, levels, strict=True) if level > -30)
        together = np.linalg.norm(found - truth) / np.linalg.norm(truth)
        print(f"{drive[0] / 1e9:g} GHz, {drive[1]} V ± {drive[2]} V: {together:.2%}; above -30 dBc {each} dB")


def robustness(library, traces, stage):
    vgs, vds = np.array([m.bias[:2] for m in traces]).T
    middle, half = (vgs.max() + vgs.min()) / 2, 0.75 * np.ptp(vgs)
    failed = 0
    for gate in np.linspace(min(middle - half, 1.5 * vgs.min()), max(middle + half, 1.5 * vgs.max()), 9):
        for drain in np.linspace(-0.25, 1.5, 8) * vds.max():
            try:
                failed += not np.isfinite(operating_point(library, gate, drain))
            except labauto.LabautoError:
                failed += 1
    print(f"operating points that fail from a cold start: {failed} of 72")
    amplitudes = np.ptp(vgs) * np.array([0.003, 0.3, 1, 2])
    periods = amplifier.simulate(library, "fet", stage, amplitudes, 120)
    gains = 20 * np.log10([abs(np.fft.rfft(p.vds)[1]) / a for p, a in zip(periods, amplitudes, strict=True)])
    print(f"class AB at {stage}: runs to {gains[0] - gains[-1]:.1f} dB of compression")


def accuracy(data, model, seed, folder):
    traces = labauto.extract(data, folder / "data", methods=[], exports=[]).measurements()
    chosen = np.random.default_rng(seed).permutation(len(traces))[: round(LEFT_OUT * len(traces))]
    unseen = [traces[k] for k in chosen]
    options = {"model": model, "leave_out": [{"vgs": m.bias.vgs, "vds": m.bias.vds} for m in unseen]}
    start = time.perf_counter()
    run = labauto.extract(
        data, folder / "run", methods=["card-fit"], exports=["card"], options={"card-fit": options}
    )
    print(f"{time.perf_counter() - start:.0f} s with the import and the joint fit")
    library = ngspice.read_library(run.folder / "export" / "card" / "model.lib")
    peak = max(abs(m.id) for m in traces)
    score(library, unseen, peak)
    if (path := Path(f"{data}.harmonics.csv")).exists():
        waveforms(library, path)
    supply = 0.6 * max(m.bias.vds for m in traces)
    idle = min(traces, key=lambda m: abs(m.id / peak - 0.15) + abs(m.bias.vds / supply - 1))
    robustness(library, traces, amplifier.Stage(2e9, idle.bias.vgs, supply, complex(1.6 * supply / peak)))


def scaling(folder):
    found = []
    for gates, drains in ((13, 13), (41, 41)):
        plan = {
            "name": "grid",
            "frequency": {"start": "0.2 GHz", "stop": "30 GHz", "points": 21},
            "limits": {
                "vgs": {"min": -7, "max": 1, "compliance": 0.02, "off": -6},
                "vds": {"min": 0, "max": 30, "compliance": 0.2},
            },
            "devices": [{"name": "H", "gate_length": 250e-9, "finger_width": 50e-6, "fingers": 2}],
            "sweep": [
                {"vgs": np.linspace(-4.5, -0.5, gates).tolist(), "vds": np.linspace(0, 20, drains).tolist()}
            ],
            "methods": [],
            "exports": [],
        }
        bench = {"provider": "sim", "options": {"wafer": "gan-hemt"}, "drain": {"ramp": {"step": 2}}}
        data = labauto.run(plan, bench, folder / f"data{gates}").folder
        tracemalloc.start()
        start = time.perf_counter()
        labauto.extract(data, folder / f"run{gates}", methods=["card-fit"], exports=["card"], jobs=1)
        found.append((time.perf_counter() - start, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    print("1,681 biases over 169: time {:.1f}, memory {:.1f}".format(*np.divide(found[1], found[0])))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--model", default="neural")
    parser.add_argument("--seed", type=int, default=0, help="of the biases that are left out")
    parser.add_argument("--scaling", action="store_true")
    given = parser.parse_args()
    if not (given.data or given.scaling):
        parser.error("give DATA or --scaling")
    with tempfile.TemporaryDirectory() as folder:
        if given.scaling:
            scaling(Path(folder))
        else:
            accuracy(given.data, given.model, given.seed, Path(folder))


if __name__ == "__main__":
    main()
