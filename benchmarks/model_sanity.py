"""Whether a run's exported models are stable, and have the right sign of gain from 1 kHz up.

    python benchmarks/model_sanity.py RUN...

It checks the `spice` and `scalable` exports that each run holds. `faults(run)` does the same from Python.
"""

import sys
from typing import NamedTuple

import numpy as np

import labauto
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.twoport import Z0, s_to_y
from labauto_plugins.extraction.joint.stability import poles

LOWEST = 1e3
TRANSIENTS = 2  # of each device and export: the models whose poles are damped least


class Case(NamedTuple):
    measurement: labauto.Measurement
    elements: dict[str, float]
    library: str
    instance: Instance


def grows(library, instance, fastest=0.0, steps=400):
    """Whether ngspice finds that the answer to a short pulse grows. `fastest` is a rate that it must resolve."""
    stop = min(30 / fastest, 4e-10) if fastest > 0 else 4e-10
    pulse = f"pwl(0 0 {stop / 100:g} 0.02 {stop / 50:g} 0)"
    lines = [f"x1 g d 0 0 {instance.name} {instance.assignments}", ".save v(g) v(d)"]
    lines += [f"{kind}{port} 0 {port} {value}" for port in "gd" for kind, value in (("r", Z0), ("i", pulse))]
    try:
        (plot,) = ngspice.run(
            "\n".join([*lines, library]), [f"tran {stop / steps:g} {stop:g} 0 {stop / steps:g}"]
        )
    except labauto.LabautoError as error:
        if "too small" in str(error):  # the time step: the voltages run away, or it was longer than the delay
            return steps > 400 or grows(library, instance, fastest, 4000)
        raise
    volts, late = np.hypot(plot["v(g)"], plot["v(d)"]), plot["time"] > 0.8 * stop
    return not volts[late].max() < volts[plot["time"] < 0.2 * stop].max()


def _wrong_gain(m, frequency, s):
    """How the model's gain below the band contradicts the data's at their lowest frequency, if it does."""
    s21, y = m.s[0, 1, 0], m.y[0]
    if abs(s21.real) < max(abs(s21.imag), 20 * m.noise):  # there is no gain, only the capacitors' feedthrough
        return ""
    gain = s[:, 1, 0].real
    k = np.argmax(abs(gain - s21.real))
    if (gain * s21.real <= 0).any() or abs(gain[k] - s21.real) > max(abs(s21.real) / 2, 0.1):
        return f"Re S21 is {gain[k]:.3g} at {frequency[k]:.3g} Hz, and {s21.real:.3g} in the data"
    output = s_to_y(s)[:, 1, 1].real
    if output.min() < -1e-9 and y[1, 1].real > -3 * m.noise / Z0:
        return f"Re Y22 is {output.min():.3g} S, which turns the sign of the gain without a load"
    return ""


def _faults(circuit, cases):
    frequency = np.geomspace(LOWEST, min(case.measurement.frequency[0] for case in cases), 6)
    library = "".join(dict.fromkeys(case.library for case in cases))
    below = ngspice.s_parameters(library, [case.instance for case in cases], frequency)
    rates = [poles(circuit, case.elements).real.max() for case in cases]
    least_damped = np.argsort(rates)[-TRANSIENTS:]
    for k, (case, s, rate) in enumerate(zip(cases, below, rates, strict=True)):
        found = [_wrong_gain(case.measurement, frequency, s)]
        if rate > 0:
            found.append(f"a pole lies in the right half-plane, at {rate:.3g} /s")
        if k in least_damped and grows(case.library, case.instance, rate):
            found.append("its transient grows in ngspice")
        yield from (f"{case.measurement.device.name}, {case.measurement.bias}: {why}" for why in found if why)


def _per_bias(run, name, folder):
    findings = run.findings(name)
    for stem, m in labauto.DeviceExporter.named(run.device(name)):
        if model := findings.model(m):
            library = ngspice.read_library(folder / f"{stem}.lib")
            yield Case(m, dict(model.elements), library, Instance(f"fet_{stem}"))


def _scalable(run, name, folder):
    findings = run.findings()
    model, library = labauto.ScalableModel.of(findings.laws), ngspice.read_library(folder / "model.lib")
    claimed = {r.measurement for r in findings.results if r.parameter == "scalable_fit_error"}
    for m in run.device(name).measurements:
        if m.number in claimed:
            at = {"gate_length": m.device.gate_length, **m.bias._asdict()}
            yield Case(
                m, model.like(m), library, Instance("fet", {k: v for k, v in at.items() if v is not None})
            )


def faults(run):
    """A line for each fault of an exported model. Raises ValueError if the run holds no model to check."""
    found, checked = [], 0
    for export, source in (("spice", _per_bias), ("scalable", _scalable)):
        folder = run.folder / "export" / export
        for name in run.devices if folder.is_dir() else ():
            if cases := list(source(run, name, folder)):
                found += [f"{export}: {fault}" for fault in _faults(run.circuit, cases)]
                checked += len(cases)
    if not checked:
        raise ValueError(f"{run.folder} holds no spice or scalable export")
    return found


if __name__ == "__main__":
    every = {folder: faults(labauto.Run(folder)) for folder in sys.argv[1:]}
    for folder, lines in every.items():
        print("\n  ".join([f"{folder}: {len(lines)} faults", *lines]))
    sys.exit(any(every.values()))
