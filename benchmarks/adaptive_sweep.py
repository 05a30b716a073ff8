"""An adaptive sweep of 25 x 25 allowed biases at a tolerance of 1 %, against uniform grids.

    python benchmarks/adaptive_sweep.py [COUNT] [FIRST_SEED]

COUNT random BSIM4 devices and the built-in wafers are measured behind pads, with noise. To save time the chooser
is driven directly, as a sweep would drive it, and the traces are then extracted. The lines that say `run` went
through `labauto.run` on the simulated bench instead. The true error is the 95th percentile, over random biases,
of the fit error of the exported scalable model in ngspice.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from random_bsim4 import FREQUENCY, NOISE
from scattered_biases import STEPS, WAFERS, Transistor, bsim4, built_in, random_biases
from threadpoolctl import threadpool_limits

import labauto
from labauto import Bias, Choice, DcSweep, DeviceData, Measurement, SweepState
from labauto.analysis import stages
from labauto.analysis.pipeline import Pipeline
from labauto.plan.schema import AnalysisSettings
from labauto.pluginapi.registry import Registry
from labauto.runs.provenance import new_run
from labauto.simulators import ngspice
from labauto.simulators.ports import Instance
from labauto.store.database import Store
from labauto.twoport import Real, fit_error, invert, s_to_y, y_to_s
from labauto_instruments.simulated import load_wafer
from labauto_instruments.simulated.wafer import add_noise
from labauto_plugins.adaptive.choosers import LeastSure

TOLERANCE = 0.01
_COMPARED = 6  # one device in so many is measured on grids too
_SOME = slice(2, None, 6)  # of the frequencies


@cache
def pipeline() -> Pipeline:
    return Pipeline(AnalysisSettings(methods=("joint-fit",), exports=()), Registry())


class Bench:
    """A transistor behind the pads of the built-in wafer."""

    def __init__(
        self, fet: Transistor, noise: float = NOISE, seed: int = 0, allowed: Sequence[Bias] = ()
    ) -> None:
        self.fet, self._noise, self._rng = fet, noise, np.random.default_rng(seed)
        exact = {role: load_wafer().dummy_s(FREQUENCY, role) for role in ("open", "short")}
        self._pads = s_to_y(exact["open"])
        self._feed = invert(s_to_y(exact["short"]) - self._pads)
        self.dummies = {
            role: Measurement(FREQUENCY, add_noise(s, noise, self._rng), labauto.Device(name=role), role=role)
            for role, s in exact.items()
        }
        self.allowed = list(allowed) or grid(fet.vgs, fet.vds)
        current = fet.currents(self.allowed) * self._rng.normal(1, 2e-5, len(self.allowed))
        current += self._rng.normal(0, 1e-9, len(current))
        self._currents = dict(zip(self.allowed, current.tolist(), strict=True))
        volts = np.array([[v or 0.0 for v in bias] for bias in self.allowed])
        self.dc = [DcSweep(*volts.T, {"id": current}, fet.device)]

    def traces(self, biases: Sequence[Bias]) -> list[Measurement]:
        if new := [bias for bias in biases if bias not in self._currents]:
            self._currents |= zip(new, self.fet.currents(new).tolist(), strict=True)
        y = s_to_y(self.fet.s(biases))
        every = add_noise(y_to_s(self._pads + invert(np.eye(2) + y @ self._feed) @ y), self._noise, self._rng)
        return [
            Measurement(FREQUENCY, s, self.fet.device, bias, id=self._currents[bias])
            for bias, s in zip(biases, every, strict=True)
        ]


def grid(vgs: Sequence[float], vds: Sequence[float]) -> list[Bias]:
    return [Bias(round(float(g), 6) + 0.0, round(float(d), 6) + 0.0) for g in vgs for d in vds]


@dataclass
class Steered:
    raw: list[Measurement] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    """The processor time of each call, without the joint fit, which has a thread of its own."""
    choice: Choice = field(default_factory=Choice)
    data: DeviceData | None = None


def steer(
    bench: Bench,
    spoil: Callable[[Measurement], Measurement] = lambda m: m,
    options: dict | None = None,
    joint_fit: bool = True,
    **goal: object,
) -> Steered:
    """Asks as each trace begins, if two or fewer are queued behind it. With none queued it takes any bias."""
    chooser, done, queue = LeastSure(LeastSure.Options(**options or {})), Steered(), []
    sound, flagged = [], []
    fixture = pipeline().fixture(bench.dummies)
    while len(done.raw) < len(bench.allowed):
        raw = [m for m in done.raw if not m.flag]
        data = done.data = DeviceData(
            bench.fet.device, [*sound], flagged=[*flagged], raw=raw, fixture=fixture, dc=bench.dc
        )

        def analyse(*_: str, data: DeviceData = data) -> labauto.Findings:
            return labauto.Findings(
                stages.extract_device(pipeline(), replace(data, final=False)) if joint_fit else ()
            )

        pending, left = [m.bias for m, _ in queue], max(len(bench.allowed) - len(done.raw) - len(queue), 0)
        state = SweepState(data, bench.allowed, pending, points_left=left, analyse=analyse, **goal)
        if len(queue) <= 3:
            start = time.thread_time()
            done.choice = chooser.choose(state)
            done.seconds.append(time.thread_time() - start)
            if done.choice.biases:
                biases, reasons = zip(*done.choice.biases, strict=True)
                queue += zip(bench.traces(biases), reasons, strict=True)
        if queue and (state.pending or not done.choice.stop) and state.pending:
            m, reason = queue.pop(0)
            m = spoil(replace(m, number=len(done.raw) + 1))
            done.raw.append(m)
            done.reasons.append(reason)
            (flagged if m.flag else sound).append(fixture.remove(m))
        if done.choice.stop:
            break
        if not queue:
            if not (rest := state.unmeasured or bench.allowed * bool(state.precision)):
                break
            queue.append((bench.traces([rest[len(rest) // 2]])[0], "no choice was ready"))
    return done


class Truth:
    """The transistor at random biases from off to full drive."""

    def __init__(self, fet: Transistor) -> None:
        self.device, self.biases = fet.device, random_biases(fet, 200)
        self._s = fet.s(self.biases)[:, _SOME]

    def errors(self, run: labauto.Run) -> Real:
        """Of the scalable model, in Python."""
        vgs, vds = np.array([bias[:2] for bias in self.biases]).T[:, :, None]
        model = labauto.ScalableModel.of(run.findings().laws)
        elements = model.at(gate_length=self.device.gate_length, vgs=vgs, vds=vds, warn=False)
        found = run.circuit.s(elements, 2 * np.pi * FREQUENCY[_SOME])
        return np.array([fit_error(*pair) for pair in zip(found, self._s, strict=True)])

    def in_ngspice(self, run: labauto.Run, rows: Sequence[int]) -> Real:
        """Of the exported file."""
        library = ngspice.read_library(run.folder / "export" / "scalable" / "model.lib")
        length = {"gate_length": self.device.gate_length}
        instances = [
            Instance("fet", length | {"vgs": self.biases[k].vgs, "vds": self.biases[k].vds}) for k in rows
        ]
        found = ngspice.s_parameters(library, instances, FREQUENCY[_SOME])
        return np.array([fit_error(*pair) for pair in zip(found, self._s[rows], strict=True)])


def extracted(folder: Path, bench: Bench, traces: Sequence[Measurement], dc: bool) -> labauto.Run:
    with new_run(folder / "raw", pipeline(), [*bench.dummies.values(), *traces], name="raw") as store:
        for sweep in bench.dc if dc else ():
            store.add_dc(sweep)
    return labauto.extract(folder / "raw", folder / "run", exports=["scalable"], jobs=1)


def plan_of(fet: Transistor, steps: int = STEPS, **more: object) -> dict:
    ends = {"vgs": fet.vgs[[0, -1]].tolist(), "vds": fet.vds[[0, -1]].tolist()}
    return {
        "frequency": {"start": "0.4 GHz", "stop": "30 GHz", "points": 101},
        "limits": {name: {"min": min(v), "max": max(v), "compliance": "200 mA"} for name, v in ends.items()},
        "dummies": {role: {"site": role} for role in ("open", "short")},
        "devices": [fet.device.model_dump(exclude_none=True)],
        "sweep": {name: {"start": v[0], "stop": v[1], "points": steps} for name, v in ends.items()},
    } | more


def bench_of(**options: object) -> dict:
    return {"provider": "sim", "options": {"sweep_time": "0.25 s", "real_time": False, **options}}


def true_error(truth: Truth, run: labauto.Run) -> tuple[float, float]:
    """The 95th percentile, and how far ngspice's errors are from Python's.

    ngspice takes up to 0.2 s to read the model for one bias. So Python ranks the biases by the same formulas,
    and ngspice has the one that sets the percentile, the worst and the median.
    """
    errors = truth.errors(run)
    rows = np.argsort(errors)[[int(0.95 * len(errors)), -1, len(errors) // 2]]
    found = truth.in_ngspice(run, rows)
    return float(found[0]), float(np.abs(found - errors[rows]).max())


def grid_size(bench: Bench, truth: Truth, error: float, dc: bool) -> tuple[float, str]:
    """The traces of a uniform grid that gives `error`, between the two sizes around it, and what each size gave."""
    tried = {}
    for steps in (5, 7, 9, 12) if dc else (9, 13, 18):
        biases = grid(*(np.linspace(v[0], v[-1], steps) for v in (bench.fet.vgs, bench.fet.vds)))
        with tempfile.TemporaryDirectory() as scratch:
            run = extracted(Path(scratch), bench, bench.traces(biases), dc)
            tried[len(biases)] = np.percentile(truth.errors(run), 95)
        if tried[len(biases)] <= error:
            break
    counts, errors = np.log([*tried.items()][-2:][::-1]).T
    # If even the largest grid falls short, its size is given, which is too little.
    needed = np.interp(np.log(error), errors, counts) if errors[0] <= np.log(error) else counts[0]
    return float(np.exp(needed)), ", ".join(f"{count}: {found:.2%}" for count, found in tried.items())


def compare(name: str | int, bench: Bench, truth: Truth, traces: int, error: float) -> list[float]:
    """For grids without and with the DC sweep: the ratios of the traces, and of the time that `check` gives."""
    fet, ratios = built_in("bulk"), []  # only the voltages matter, and their signs do not
    own = labauto.check(plan_of(fet, adaptive={"tolerance": TOLERANCE, "most_points": traces}), bench_of())
    for dc in (False, True):
        needed, tried = grid_size(bench, truth, error, dc)
        steps = round(np.sqrt(needed))
        seconds = (
            labauto.check(plan_of(fet, steps), bench_of()).seconds * needed / steps**2 + dc * own.dc_seconds
        )
        ratios += [needed / traces, seconds / own.seconds]
        print(
            f"    {name}, a grid {'with' if dc else 'without'} the DC sweep: {needed:.0f} traces, {seconds:.0f} s"
            f" against {own.seconds:.0f} s ({tried})",
            flush=True,
        )
    return ratios


def through_run(name: str, fets: Sequence[Transistor], **options: object) -> None:
    devices = [fet.device.model_dump(exclude_none=True) for fet in fets]
    plan = plan_of(
        fets[0],
        adaptive={"tolerance": TOLERANCE},
        devices=devices,
        methods=["joint-fit"],
        exports=["scalable"],
    )
    with tempfile.TemporaryDirectory() as scratch:
        run = labauto.run(plan, bench_of(**options), Path(scratch, "run"))
        with Store.open(run.folder) as store:
            for fet in fets:
                course, count = store.course(fet.device.name), store.count(fet.device.name)
                print(
                    f"run, {name}, {fet.device.gate_length * 1e9:.0f} nm: {count} traces in {course.seconds:.0f} s,"
                    f" claimed {course.error:.2%}, true {true_error(Truth(fet), run)[0]:.2%}",
                    flush=True,
                )


def runs() -> None:
    wafer, fet = load_wafer(), built_in("bulk")

    def of_length(nanometres: int) -> Transistor:
        device = fet.device.model_copy(update={"name": f"L{nanometres}", "gate_length": nanometres * 1e-9})
        return fet._replace(
            device=device, s=lambda at: np.array([wafer.s(FREQUENCY, device, b, pads=False) for b in at])
        )

    through_run("bulk", [of_length(nanometres) for nanometres in (130, 180, 250)])
    netlist = Path(__file__).parents[1] / "docs" / "examples" / "dut.lib"
    device = labauto.Device(name="dut", gate_length=130e-9, finger_width=5e-6, fingers=16)

    def s(biases: Sequence[Bias]) -> np.ndarray:
        instances = [Instance("dut", {"l": 130e-9, "w": 80e-6, "nf": 16}, bias) for bias in biases]
        return ngspice.s_parameters(ngspice.read_library(netlist), instances, FREQUENCY)

    through_run("the BSIM4 of dut.lib", [fet._replace(device=device, s=s)], netlist=str(netlist))


def one_device(k: int, name: str | int) -> tuple[list[float], list[float]]:
    fet = bsim4(name) if isinstance(name, int) else built_in(name)
    bench, truth = Bench(fet, seed=k), Truth(fet)
    done = steer(bench, tolerance=TOLERANCE)
    with tempfile.TemporaryDirectory() as scratch:
        error, gap = true_error(truth, extracted(Path(scratch), bench, done.raw, True))
    count, claim, why = len(done.raw), done.choice.error, "" if done.choice.reached else done.choice.stop
    print(f"{name}: {count} traces, claimed {claim:.2%}, true {error:.2%}. {why}", flush=True)
    ratios = compare(name, bench, truth, count, error) if k % _COMPARED == 0 else []
    return [count, error, claim / error, gap, max(done.seconds)], ratios


def main(count: int = 20, first: int = 3000) -> None:
    names = [*range(first, first + count), *WAFERS]
    with ProcessPoolExecutor(2, initializer=threadpool_limits, initargs=(1,)) as pool:
        whole = pool.submit(runs)
        rows, ratios = zip(*pool.map(one_device, range(len(names)), names), strict=True)
    traces, errors, claims, gaps, seconds = np.array(rows).T
    print(
        f"Of {len(rows)} devices, {(traces <= 80).sum()} took at most 80 traces: median {np.median(traces):.0f}"
    )
    print(
        f"{(errors <= 0.015).sum()} are within 1.5 %: median {np.median(errors):.2%}, worst {errors.max():.2%}"
    )
    print(f"In {(claims >= 2 / 3).sum()} the claim is at least two thirds of the true error")
    print(f"ngspice's errors differ from Python's by {gaps.max():.1e} at most")
    print(f"The slowest call took {seconds.max():.2f} s of processor time, without the fits in their thread")
    titles = product(("without", "with"), ("traces", "time"))
    for title, column in zip(titles, np.array([*filter(None, ratios)]).T, strict=True):
        print(
            "A grid {} the DC sweep, times the {}:".format(*title),
            f"median {np.median(column):.1f}, from {column.min():.1f} to {column.max():.1f}",
        )
    whole.result()
    print(f"{sum(os.times()[:4]):.0f} s of processor time")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
