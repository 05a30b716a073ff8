"""Simulates a card's file at every measured point, for `labauto verify`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from labauto import Card, Device, LabautoError, Measurement, Run, Simulation
from labauto.compact import CompactModel
from labauto.simulators import ngspice, vacask
from labauto.simulators.ports import Instance
from labauto.simulators.process import MissingSimulator, workspace
from labauto.simulators.spice_text import statements
from labauto.simulators.threads import SimulatorThreads
from labauto.textfiles import read_text
from labauto.twoport import Complex, Real

from . import ngspice_core, rf_fit, scores
from .accuracy import FIGURES
from .fit import technology_of
from .problem import Evaluator
from .rf_network import is_mos
from .scores import Comparison, Whole
from .structures import Structure, families
from .technology import Technology

_LEAST_CURRENT = 1e-9  # A. The difference of a smaller one counts as a fraction of this
_PARTS = {
    "id_error": "Id",
    "on_error": "on",
    "subthreshold_error": "subthreshold",
    "cv_error": "C-V",
    "junction_cv_error": "junction C-V",
}
_LEAST_VDS = 1e-5
_PRECISE = ".options gmin=1e-16 reltol=1e-6"
_NOT_LOADED = (
    "{} is Verilog-A, which not every ngspice can load. The file's .model was read and evaluated as in the fit,"
    " and its other lines were not simulated"
)


class Evaluated:
    """A card as the fit evaluates it."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def sweeps(self, structures: Sequence[Structure]) -> Mapping[Structure, Comparison]:
        return scores.simulate(self._evaluator, {}, structures)

    def traces(self, structure: Structure) -> Sequence[Complex]:
        return rf_fit.simulated(self._evaluator, {}, structure, structure.traces)


class InNgspice:
    """A subcircuit of the file, between ideal sources."""

    def __init__(self, file: Path, card: Card, time_limit: float) -> None:
        self._library, self._card, self._name = ngspice.read_library(file), card, card.name
        self._time_limit = time_limit

    def sweeps(self, structures: Sequence[Structure]) -> Mapping[Structure, Comparison]:
        def instance(k: int, device: Device) -> str:
            return f"x{k} g{k} d{k} 0 b{k} {self._name} {Instance(self._name, _sizes(device, self._card)).assignments}"

        whole = [Whole(s, sweep) for s in structures for sweep in s.sweeps]
        definitions = dict.fromkeys((False, True), f"{self._library}.options reltol=1e-6")
        (pins,) = ngspice_core.simulate(
            definitions, instance, [t.points({}) for t in whole], self._time_limit
        )
        return {
            s: [(t.sweep, t.simulated(own)) for t, own in zip(whole, pins, strict=True) if t.structure is s]
            for s in structures
        }

    def traces(self, structure: Structure) -> Sequence[Complex]:
        device = structure.device
        library = f"{_PRECISE} temp={(device.temperature or 0) - 273.15:.4f}\n{self._library}"
        sizes = _sizes(device, self._card)
        if is_mos(self._card.network):
            sizes["m"] = device.multiplier or 1
        solve = partial(ngspice.s_parameters, library, time_limit=self._time_limit)
        return _by_grid(solve, self._name, sizes, structure.traces)


def simulations(run: Run, card: Card, file: Path, source: Path, time_limit: float) -> Iterator[Simulation]:
    found = [own for own in families(run, run.findings(), {}, is_mos(card.network)) if own.name == card.name]
    structures = [_off_zero(s, family.sign) for family in found for s in family.structures]
    notes, which = (
        [f"{card.name} is flagged: {card.flag}"] * bool(card.flag),
        f"{card.name} " * (card.name != "fet"),
    )
    with closing(run.compact_model(card.model)) as model, SimulatorThreads(1) as pool:
        model.check()
        evaluator = Evaluator(model, card, {}, pool, 1, time_limit)
        theirs: Evaluated | InNgspice
        if any(line[0] in "nN" for line in model.netlist(card)):  # an instance of a Verilog-A module
            notes.append(_NOT_LOADED.format(card.model))
            theirs = Evaluated(replace(evaluator, blank=_reread(model, card, file)))
        else:
            theirs = InNgspice(file, card, time_limit)
        ours = Evaluated(evaluator)
        every = [*_compared(ours, theirs, structures, technology_of(found[0]))] if found else []
        if model.verilog_a(card):
            try:
                every += _in_vacask(ours, source, card, structures, time_limit)
            except MissingSimulator as error:
                notes.append(f"{source.name} was not simulated: {error}")
        for one in every:
            yield replace(one, part=which + one.part, note="; ".join(notes))


def _in_vacask(
    ours: Evaluated, source: Path, card: Card, structures: Sequence[Structure], time_limit: float
) -> list[Simulation]:
    osdi = vacask.compile_osdi(vacask.read_source(source), time_limit=time_limit)
    solve, found = partial(vacask.s_parameters, osdi, time_limit=time_limit), []
    for s in structures:
        simulated = _by_grid(solve, card.name, _sizes(s.device, card), s.traces)
        pairs = zip(simulated, ours.traces(s) if s.traces else (), s.traces, strict=False)
        found += [Simulation(*own, part="Verilog-A") for own in pairs]
    return found


def _by_grid(
    solve: Callable[[Sequence[Instance], Real], Complex],
    name: str,
    sizes: Mapping[str, float],
    traces: Sequence[Measurement],
) -> list[Complex]:
    """S of each trace. Those with the same frequencies are simulated together."""
    grids: dict[bytes, list[int]] = {}
    found: dict[int, Complex] = {}
    for k, m in enumerate(traces):
        grids.setdefault(m.frequency.tobytes(), []).append(k)
    for own in grids.values():
        instances = [Instance(name, sizes, traces[k].bias) for k in own]
        found |= zip(own, solve(instances, traces[own[0]].frequency), strict=True)
    return [found[k] for k in sorted(found)]


def _off_zero(structure: Structure, sign: int) -> Structure:
    """BSIM4's capacitances step at Vds = 0, and behind series resistances rounding would choose the side."""
    vds = sign * _LEAST_VDS
    traces = [replace(m, bias=m.bias._replace(vds=m.bias.vds or vds)) for m in structure.traces]
    sweeps = [
        sweep if "id" in sweep.values else replace(sweep, vds=np.where(sweep.vds, sweep.vds, vds))
        for sweep in structure.sweeps
    ]
    return replace(structure, sweeps=sweeps, traces=traces)


def _compared(
    ours: Evaluated,
    theirs: Evaluated | InNgspice,
    structures: Sequence[Structure],
    technology: type[Technology],
) -> Iterator[Simulation]:
    """A structure that the fit could not simulate either is left out."""
    expected = ours.sweeps(structures)
    found = theirs.sweeps(list(expected))
    for s in expected:
        traces = ours.traces(s) if s.traces else ()
        simulated = theirs.traces(s) if traces else ()
        if s not in found or len(simulated) < len(traces):
            raise LabautoError(f"the file's card cannot be evaluated for {s.device.name}")
        for name, error in technology.errors(s, found[s]).items():
            if name not in _PARTS:
                continue
            capacitive = name.endswith("cv_error")
            wanted, given = (_values(own[s], capacitive) for own in (expected, found))
            # As ratios, so that a small current counts as much as a large one.
            scale = np.maximum(
                abs(wanted), 0.01 * abs(wanted).max() if capacitive or name == "id_error" else _LEAST_CURRENT
            )
            yield Simulation(
                1 + (given - wanted) / scale + 0j,
                np.ones(len(wanted), complex),
                where=s.device.name,
                part=_PARTS[name],
                error=error.rms,
                unit=FIGURES[name].unit,
                points=len(wanted),
            )
        for m, own, reference in zip(s.traces, simulated, traces, strict=False):
            yield Simulation(own, reference, m, part="S-parameters")


def _values(comparison: Comparison, capacitive: bool) -> Real:
    start = "c_" if capacitive else "id"
    return np.concatenate([v for _, own in comparison for name, v in own.items() if name.startswith(start)])


def _sizes(d: Device, card: Card) -> dict[str, float]:
    sizes = {"w": (d.finger_width or 0) * (d.fingers or 1), "l": d.gate_length, "nf": d.fingers}
    if is_mos(card.network):
        sizes |= {"ad": d.drain_area, "as": d.source_area, "pd": d.drain_perimeter, "ps": d.source_perimeter}
    return {name: size or 0.0 for name, size in sizes.items()}


def _reread(model: CompactModel, card: Card, file: Path) -> Card:
    """The card with the parameters that its subcircuit in the file has now."""
    owner, models = "", []
    for _, text in statements(read_text(file)):
        word, name, *_ = [*text.split(), "", ""]
        if word in (".subckt", ".ends"):
            owner = name if word == ".subckt" else ""
        elif word == ".model" and owner == card.name:
            models.append(text)
    if not models:
        raise LabautoError(f"{file}: has no subcircuit {card.name} with a .model")
    with workspace({file.name: models[0]}) as folder:
        return replace(card, parameters=model.read(folder / file.name, card.polarity))
