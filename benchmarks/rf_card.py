"""Fits an RF card, and simulates the exported subcircuit in ngspice against the traces and the harmonics.

    python benchmarks/rf_card.py DATA    a folder; DATA.harmonics.csv is used if it exists
    python benchmarks/rf_card.py 1       a random BSIM4 device of this seed; odd is a PMOS

The harmonics never enter the fit.
"""

import argparse
import csv
import tempfile
import time
from pathlib import Path

import numpy as np
from random_bsim4 import transistor

import labauto
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.twoport import fit_error

PERIODS, SAMPLES = 6, 256


def fit_errors(library, device, traces):
    size = {"w": device.finger_width * device.fingers, "l": device.gate_length, "nf": device.fingers}
    every = ngspice.s_parameters(
        library, [Instance("fet", size, m.bias) for m in traces], traces[0].frequency
    )
    return [fit_error(s, m.s) for s, m in zip(every, traces, strict=True)]


def harmonics(library, frequency, vgs, amplitude, supply, parameters="", periods=PERIODS):
    """The drain voltage's first three peak phasors, with 50 Ω to the source and to the supply."""
    circuit = [f"vin in 0 sin({vgs} {amplitude} {frequency})", "rin in g 50", f"vdd vdd 0 {supply}"]
    circuit += ["rload vdd d 50", f"x1 g d 0 0 fet {parameters}", ".options reltol=1e-5", library]
    step = 1 / (frequency * SAMPLES)
    (plot,) = ngspice.run("\n".join(circuit), [f"tran {step} {periods / frequency} 0 {step / 2}"])
    times = (periods - 1) / frequency + step * np.arange(SAMPLES)
    return 2 * np.fft.rfft(np.interp(times, plot["time"], plot["v(d)"]))[1:4] / SAMPLES


def first_harmonic(traces, frequency, vgs, amplitude, vds):
    """What the traces themselves predict for a small drive, with no model: the circuit is their 50 Ω system."""
    row = sorted((m for m in traces if np.isclose(m.bias.vgs, vgs)), key=lambda m: m.bias.vds)
    s21 = [np.interp(frequency, m.frequency, m.s[:, 1, 0]) for m in row]
    return -0.5j * amplitude * np.interp(vds, [m.bias.vds for m in row], s21)


def compare_harmonics(library, traces, path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    for row in rows:
        drive = [float(row[key]) for key in ("frequency", "vgs", "amplitude", "supply")]
        truth = np.array([complex(float(row[f"h{k}_re"]), float(row[f"h{k}_im"])) for k in (1, 2, 3)])
        miss = harmonics(library, *drive) - truth
        each = ", ".join(f"{share:.1%}" for share in abs(miss / truth))
        together = np.linalg.norm(miss) / np.linalg.norm(truth)
        print(f"{drive[0] / 1e9:g} GHz, {drive[1]} V ± {drive[2]} V: {together:.2%} together; alone {each}")
        if drive[2] == min(float(other["amplitude"]) for other in rows):
            own = first_harmonic(traces, *drive[:3], float(row["dc"]))
            print(f"  the traces' own S21 misses this first harmonic by {abs(own / truth[0] - 1):.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("--lengths", type=int, default=1, help="of a random device")
    parser.add_argument("--out", type=Path, help="keep the run here")
    given = parser.parse_args()
    data, dummies = Path(given.data), {}
    if given.data.isdigit():
        opened, shorted, *data = (m.network for m in transistor(int(given.data), given.lengths)[0])
        dummies = {"open": opened, "short": shorted}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        out = given.out or Path(folder) / "run"
        run = labauto.extract(data, out, methods=["card-fit"], exports=["card"], **dummies)
        print(f"{time.perf_counter() - start:.0f} s with the import and the joint fit")
        for result in run.findings().results:
            if result.parameter.startswith(("median_", "card_")):
                print(f"{result.parameter} {result.value:.3g} {result.flag}")
        library = ngspice.read_library(run.folder / "export" / "card" / "model.lib")
        for name, device in run.devices.items():
            errors = fit_errors(library, device, run.device(name).measurements)
            print(f"{name} in ngspice: fit error {np.median(errors):.2%} median, {max(errors):.2%} worst")
        if (path := Path(f"{Path(given.data)}.harmonics.csv")).exists():
            compare_harmonics(library, run.measurements(), path)


if __name__ == "__main__":
    main()
