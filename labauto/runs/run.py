"""A run folder, as Python sees it."""

import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from labauto.analysis import stages
from labauto.analysis.pipeline import Pipeline
from labauto.circuit import Circuit, CircuitNoise
from labauto.compact import CompactModel
from labauto.data.dc_sweep import DcSweep
from labauto.data.findings import Findings
from labauto.data.measurement import Device, Measurement, Role
from labauto.data.noise_data import NoiseData
from labauto.data.results import SCORES, Check, Outcome, Verdict
from labauto.data.scalable_model import ScalableModel
from labauto.data.verdict import cause_first, worst
from labauto.errors import InputError, LabautoError, NotApplicable, suggest
from labauto.plan.schema import AnalysisSettings
from labauto.pluginapi.inherited_flags import Reads
from labauto.pluginapi.methods import DeviceData
from labauto.pluginapi.registry import Paths, Registry, as_paths
from labauto.runs.answers import Judgement
from labauto.runs.checks import CHECK_COLUMNS, check_row, input_warnings, stored_checks
from labauto.runs.display import Display
from labauto.runs.earlier_releases import checks_on_opening
from labauto.runs.elements_csv import device_rows, element_columns, element_rows
from labauto.runs.lookup import any_bias, find_device, find_point, frequencies, numbers, overridden
from labauto.runs.results_csv import result_columns, result_rows
from labauto.store.database import Note, Store
from labauto.store.folder import STORE_NAME, require_unused
from labauto.store.measured import Point
from labauto.system.locks import LOCK_NAME, is_busy
from labauto.twoport import Real
from labauto.units import format_quantity

if TYPE_CHECKING:
    import pandas as pd
    import skrf

T = TypeVar("T")

_REMEMBERED = 24  # traces or outcomes of a device: a family's, but never a whole lot's


def _band(given: Any, measured: Real | None) -> Real:
    if given is None and measured is None:
        raise InputError("frequency: give one or more, since this device has no traces")
    f = np.asarray(measured) if given is None else frequencies(given)
    if measured is not None and f[-1] > measured[-1] * (1 + 1e-9):
        top = format_quantity(measured[-1], "Hz")
        warnings.warn(f"above {top}, where the measurement ends, the model is extrapolated", stacklevel=3)
    return f


class Run:
    """Reads the store afresh at each call, so it also follows a run that is still going.

    `plugins` are needed only if the run was de-embedded or modelled by one in a single file. The store
    names such files, but opening a run never executes them.
    """

    def __init__(self, folder: Path | str, plugins: Paths = ()) -> None:
        self.folder = Path(folder)
        self.plugins = as_paths(plugins)
        self._open().close()

    def __repr__(self) -> str:
        return self._display().text(f"Run({str(self.folder)!r})")

    def _repr_html_(self) -> str:
        return self._display().html(str(self.folder))

    def _display(self) -> Display:
        try:
            with self._open() as store:
                status, devices = self.record["status"], store.device_counts()[0]
                return Display.of(store, status, Judgement(all_checks(self), devices, status == "running"))
        except LabautoError as error:  # a debugger must be able to show a run whose folder has gone
            return Display(str(error), [], [])

    def save(self, folder: Path | str) -> "Run":
        """Copy the run into a new `folder`, as one that was made without a folder ends with this process."""
        require_unused(target := Path(folder))
        if is_busy(self.folder):
            raise InputError(f"{self.folder}: is in use; save it once it has ended")
        if target.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(f"{target}: is inside the run; choose another folder")
        try:
            shutil.copytree(self.folder, target, ignore=shutil.ignore_patterns(LOCK_NAME), dirs_exist_ok=True)
        except OSError as error:
            raise LabautoError(f"{target}: cannot be written: {error}") from error
        return Run(target, self.plugins)

    def _open(self) -> Store:
        return Store.open(self.folder)

    @cached_property
    def _pipeline(self) -> Pipeline:
        return stored_pipeline(self.folder, self.plugins)

    @property
    def record(self) -> dict[str, Any]:
        """The plan, the instruments and their settings, the versions, the status and the times."""
        with self._open() as store:
            record = store.record()
        if record["status"] == "running" and not is_busy(self.folder):
            with self._open() as store:  # it may have ended just now
                record = store.record()
            record["status"] = "interrupted" if record["status"] == "running" else record["status"]
        return record

    @property
    def simulated(self) -> bool:
        """Whether the data came from a simulated bench. False for files, whose origin is not known."""
        with self._open() as store:
            return bool(store.get("simulated"))

    @property
    def notes(self) -> list[Note]:
        """All that the summary tells: files left out, plugins that failed or were skipped, and why."""
        with self._open() as store:
            return store.notes() + input_warnings(store) + store.skips_and_failures()

    @property
    def checks(self) -> "pd.DataFrame":
        """The rows of checks.csv: all that is known of the results' worth, with the verdict's cause first."""
        import pandas as pd

        table = pd.DataFrame(map(check_row, all_checks(self)), columns=CHECK_COLUMNS)
        return table.astype(dict.fromkeys(("vgs", "vds", "vbs", "value", "limit"), "float64"))

    @property
    def verdict(self) -> Verdict:
        """`good`, `doubtful` or `bad`: the worst status of `checks`."""
        return worst(all_checks(self))

    @property
    def ok(self) -> bool:
        """Whether the run is complete: all measured or read, no plugin failed, and some result is usable."""
        return self.record["status"] == "done" and all(note.level != "error" for note in self.notes)

    @property
    def devices(self) -> dict[str, Device]:
        with self._open() as store:
            return store.devices()

    @property
    def results(self) -> "pd.DataFrame":
        """The rows of results.csv."""
        import pandas as pd

        numeric = ("gate_length", "vgs", "vds", "vbs", "value", "stderr", "id", "temperature")
        table = pd.DataFrame(result_rows(self.folder), columns=result_columns(self.folder))
        return table.astype({name: "float64" for name in numeric if name in table} | {"measurement": "Int64"})

    @property
    def elements(self) -> "pd.DataFrame":
        """The rows of elements.csv: the final model at each bias, and the names not to quote in `flagged`."""
        import pandas as pd

        rows = list(element_rows(self.folder))
        columns = element_columns(dict.fromkeys(key for row in rows for key in row))
        numeric = {name: "float64" for name in columns if name not in ("device", "flagged", "assumed")}
        return pd.DataFrame(rows, columns=columns).astype(numeric | {"measurement": "int64"})

    def at(
        self,
        device: str | None = None,
        *,
        vgs: Any = None,
        vds: Any = None,
        vbs: Any = None,
        measurement: int | None = None,
    ) -> dict[str, Any]:
        """The row of `elements` at one measured bias. What leaves no choice may be left out.

        `device` is a name, and `vgs`, `vds` and `vbs` are volts or text such as "900 mV". Where a bias was measured
        twice, `measurement` is the number of the trace.
        """
        point = self._point(device, vgs, vds, vbs, measurement)
        [row] = device_rows(
            self.devices[point.device], [point], self.findings(point.device), self.record.get("tabulated", ())
        )
        return {name: row.get(name) for name in element_columns(row)}

    def measured(
        self,
        device: str | None = None,
        *,
        vgs: Any = None,
        vds: Any = None,
        vbs: Any = None,
        measurement: int | None = None,
    ) -> "skrf.Network":
        """The de-embedded trace that `device`, `vgs`, `vds`, `vbs` and `measurement` choose, as for `at`."""
        return self._trace(self._point(device, vgs, vds, vbs, measurement)).network

    def model(
        self,
        device: str | None = None,
        *,
        vgs: Any = None,
        vds: Any = None,
        vbs: Any = None,
        measurement: int | None = None,
        frequency: Any = None,
        kind: str = "circuit",
        elements: Mapping[str, Any] | None = None,
    ) -> "skrf.Network":
        """One of the run's models of `device` at `vgs`, `vds` and `vbs`, by default on the measured frequencies.

        The `kind` `circuit` is the final model of one trace, chosen as for `at`, also by its `measurement`.
        `scalable` and `card` take any bias, and warn outside their range. A card needs ngspice.
        `elements` take the place of a circuit's, or of a card's parameters, as in `{"rg": "2 Ohm"}`.

        `frequency` is an `skrf.Frequency`, or one or more numbers in Hz or quantities. Above the measured
        band it warns. If the run has a model of the noise, a circuit's Network has `nfmin_db`, `rn` and `g_opt`.
        """
        if kind != "circuit":
            return self._model_at_any_bias(
                kind, device, {"vgs": vgs, "vds": vds, "vbs": vbs}, frequency, elements
            )
        m = self._trace(self._point(device, vgs, vds, vbs, measurement))
        findings = self.findings(m.device.name)
        if (model := findings.model(m)) is None:
            raise InputError(f"{m.device.name} has no model at {m.bias}: {m.flag or 'no method gave one'}")
        f, values = _band(frequency, m.frequency), overridden(self.circuit, model.elements, elements)
        omega, noise = 2 * np.pi * f, None
        if sources := findings.noise(m):
            noise = NoiseData.of(f, CircuitNoise.of(self.circuit, values, omega).parameters(sources))
        return replace(
            m, frequency=f, s=self.circuit.s(values, omega), noise_data=noise, s_uncorrected=None
        ).network

    def _model_at_any_bias(
        self,
        kind: str,
        name: str | None,
        volts: dict[str, Any],
        frequency: Any,
        elements: Mapping[str, Any] | None,
    ) -> "skrf.Network":
        with self._open() as store:
            device, bias = find_device(store, name), any_bias(volts)
            first = store.points(device.name, limit=1)
            traces = store.measurements_after(first[0].number - 1, 1) if first else []
        f, whole = _band(frequency, traces[0].frequency if traces else None), self.findings()
        try:
            if kind == "scalable":
                model = ScalableModel.of(whole.laws)
                known = {**bias._asdict(), **device.model_dump()}
                values = model.at(**{key: known[key] for key in model.defaults if key in known})
                s = self.circuit.s(overridden(self.circuit, values, elements), 2 * np.pi * f)
            else:
                exporter = self._pipeline.registry.exporters.find(kind, "kind")(findings=whole)
                s = exporter.s(self, device, bias, f, numbers(elements or {}))
        except NotApplicable as reason:
            raise InputError(f"kind {kind}: {reason}") from None
        return Measurement(f, s, device=device, bias=bias, labels={"deembedded": "yes"}).network

    def plot(
        self,
        view: str = "overview",
        title: str | None = None,
        *,
        device: str | None = None,
        vgs: Any = None,
        vds: Any = None,
        vbs: Any = None,
        measurement: int | None = None,
        **choices: str,
    ) -> Any:
        """The figures of a `view` of the report, as a dict of Plotly figures; or with a `title`, that one.

        `device`, `vgs`, `vds`, `vbs` and `measurement` choose as for `at`, and by default as the report does.
        `choices` are a view's others, such as `method` and `along` for `elements`.
        """
        from labauto.views.catalogue import Viewer
        from labauto.views.in_python import figures

        chosen = choices | ({"device": device} if device else {})
        if view == "iv" and vbs is not None:
            chosen["vbs"] = repr(any_bias({"vgs": 0, "vds": 0, "vbs": vbs}).vbs)
        elif (vgs, vds, vbs, measurement) != (None,) * 4:
            chosen["point"] = str(self._point(device, vgs, vds, vbs, measurement).number)
        found = figures(Viewer(self), view, chosen)
        if title is not None and title not in found:
            raise InputError(f"the view {view} has no figure '{title}'; {suggest(title, found)}")
        return found if title is None else found[title]

    def _point(self, device: str | None, vgs: Any, vds: Any, vbs: Any, measurement: int | None) -> Point:
        with self._open() as store:
            return find_point(store, device, {"vgs": vgs, "vds": vds, "vbs": vbs}, measurement)

    def _trace(self, point: Point) -> Measurement:
        for m in self.measurements(point.device):
            if m.number == point.number:
                return m
        raise InputError(f"{point.device} could not be de-embedded at {point.bias}; see the run's notes")

    def measurements(self, device: str | None = None, *, raw: bool = False) -> list[Measurement]:
        """The traces of one `device` or of all, de-embedded unless `raw`, in the order measured."""
        found: list[Measurement] = []
        for name in self.devices if device is None else [device]:
            if raw:
                found += self._stored(name)[0]
            else:
                data = self.device(name)
                found += [*data.measurements, *data.flagged]
        return sorted(found, key=lambda m: m.number)

    def dummies(self) -> list[Measurement]:
        """The dummies and any check standards, in the order measured. Each one's `role` says which it is."""
        with self._open() as store:
            return store.dummies()

    def device(self, name: str) -> DeviceData:
        """The device with this `name`, as a method sees it."""
        return stages.prepare(self._pipeline, *self._stored(name))[0]

    def _unknown(self, name: str, store: Store) -> InputError:
        return InputError(f"{self.folder}: no device is named '{name}'; {suggest(name, store.devices())}")

    def _stored(
        self, name: str
    ) -> tuple[list[Measurement], dict[Role, Measurement], list[Measurement], list[DcSweep]]:
        with self._open() as store:
            if not store.has(name):
                raise self._unknown(name, store)
            raw = store.measurements(name)
            return raw, store.dummies_for(raw[0]) if raw else {}, store.twins(name), store.dc_sweeps(name)

    def dc_sweeps(self, device: str | None = None) -> list[DcSweep]:
        """The I-V and C-V data of one `device`, or of all. Flagged points are in sweeps of their own."""
        with self._open() as store:
            if device is not None and not store.has(device):
                raise self._unknown(device, store)
            names = store.devices() if device is None else [device]
            return [sweep for name in names for sweep in store.dc_sweeps(name)]

    def compact_model(self, name: str) -> CompactModel:
        """The plugin with this `name`, which evaluates a card: `run.compact_model(card.model)`."""
        return self._pipeline.registry.compact_models.find(name)()

    def findings(self, device: str = "", *, curves: bool = False) -> Findings:
        """What was found for one `device` or, with no name, by the run-scope methods; with `curves`, plots too."""
        with self._open() as store:
            return Findings(self._outcomes(device, curves), store.get("priorities"))

    def _outcomes(self, device: str, curves: bool) -> list[Outcome]:
        with self._open() as store:
            if device and not store.has(device):
                raise self._unknown(device, store)
            return store.outcomes(device, curves=curves)

    @property
    def circuit(self) -> Circuit:
        """The circuit of the models: `run.circuit.s(model.elements, omega)` gives their S-parameters."""
        return self._pipeline.circuit


class LoadedRun(Run):
    """For the core: a run with a pipeline that is built already, so that no plugin file is loaded twice."""

    def __init__(self, folder: Path, pipeline: Pipeline) -> None:
        super().__init__(folder, pipeline.registry.files)
        self.pipeline = self._pipeline = pipeline
        self._memory: dict[tuple[str, str], Any] | None = None
        self._reads: Reads | None = None

    @contextmanager
    def watched_by(self, reads: Reads) -> Iterator[None]:
        """While a run-scope method works, the values that it reads are noted."""
        self._reads = reads
        try:
            yield
        finally:
            self._reads = None

    def forget(self) -> None:
        """For when the store has changed under what is remembered."""
        if self._memory:
            self._memory.clear()

    @property
    def remembers(self) -> bool:
        return self._memory is not None

    @property
    def record(self) -> dict[str, Any]:
        if not self.remembers:
            return super().record
        with self._open() as store:  # it is being worked on, and a look at its lock would only wait
            return store.record()

    @contextmanager
    def remembering(self) -> Iterator[None]:
        """While no device is analysed, the last few need be read and de-embedded only once."""
        with self._open() as store:
            self._memory, self._priorities = {}, store.get("priorities")
        try:
            yield
        finally:
            self._memory = None

    def _remembered(self, kind: str, name: str, read: Callable[[], T]) -> T:
        if (memory := self._memory) is None:
            return read()
        memory[kind, name] = memory.pop((kind, name), None) or read()
        if len(memory) > _REMEMBERED:
            del memory[next(iter(memory))]
        return memory[kind, name]

    def device(self, name: str) -> DeviceData:
        data = self._remembered("traces", name, partial(super().device, name))
        # Each plugin gets lists of its own.
        lists = {key: list(getattr(data, key)) for key in ("measurements", "flagged", "raw", "twin", "dc")}
        return replace(data, **cast(Any, lists))

    def outcomes(self, device: str) -> list[Outcome]:
        read = partial(self._outcomes, device, curves=False)
        return self._remembered("outcomes", device, read) if device else read()

    def findings(self, device: str = "", *, curves: bool = False) -> Findings:
        if not self.remembers:
            return super().findings(device, curves=curves)
        outcomes = self._outcomes(device, curves=True) if curves else self.outcomes(device)
        return Findings(self._reads.watched(outcomes) if self._reads else outcomes, self._priorities)

    @property
    def results(self) -> "pd.DataFrame":
        self._read_all()
        return super().results

    @property
    def elements(self) -> "pd.DataFrame":
        self._read_all()
        return super().elements

    def _read_all(self) -> None:
        """Nothing shows which cells of a table are used, so what a check has doubted counts as read."""
        for name in self.devices if self._reads else ():
            assert self._reads
            self._reads.note_doubted(self.outcomes(name))


def all_checks(run: Run) -> list[Check]:
    """With the verdict's cause first."""
    with Store.open(run.folder) as store:
        checks = list(stored_checks(store, run.record))
        if names := store.without_outcome(SCORES):
            file = (run.folder / STORE_NAME).resolve()
            checks += _checks_on_opening(
                file, (file.stat().st_mtime_ns, store.serial()), tuple(names), tuple(run.plugins)
            )
    # Two exports of one model find the same, and so may an earlier run and its check on opening.
    return cause_first({replace(check, method=""): check for check in checks}.values())


@lru_cache(maxsize=64)
def _checks_on_opening(
    file: Path, state: object, names: tuple[str, ...], plugins: tuple[Path, ...]
) -> list[Check]:
    """`state` changes whenever the store does."""
    try:
        pipeline = stored_pipeline(file.parent, plugins)
    except InputError:  # its circuit or its de-embedding is not loaded
        pipeline = None
    run = LoadedRun(file.parent, pipeline) if pipeline else None
    with Store.open(file.parent) as store:
        return list(checks_on_opening(store, names, run, pipeline))


def stored_pipeline(folder: Path, plugins: Paths) -> Pipeline:
    registry = Registry(plugins)
    return Pipeline(stored_settings(folder, registry)[0], registry)


def usual_settings(folder: Path, registry: Registry) -> tuple[AnalysisSettings, list[str]]:
    """As `stored_settings`, with the methods and exports that a refit or a run without a folder left out."""
    with Store.open(folder) as store:
        own, usual = store.get("analysis"), store.get("usual", {})
    return _loaded(own | usual | {"options": usual.get("options", {}) | own.get("options", {})}, registry)


def stored_settings(folder: Path, registry: Registry) -> tuple[AnalysisSettings, list[str]]:
    """A stored run's settings without the methods and exporters that are not loaded now, and their names."""
    with Store.open(folder) as store:
        return _loaded(store.get("analysis"), registry)


def _loaded(stored: dict[str, Any], registry: Registry) -> tuple[AnalysisSettings, list[str]]:
    settings = AnalysisSettings.model_validate(stored)
    known = {*registry.methods, *registry.exporters, *registry.deembeddings}
    named = [*(settings.methods or ()), *(settings.exports or ()), *settings.options]
    kept: dict[str, Any] = {"options": {k: v for k, v in settings.options.items() if k in known}}
    for key in ("methods", "exports"):
        if (names := getattr(settings, key)) is not None:
            kept[key] = tuple(name for name in names if name in known)
    return settings.model_copy(update=kept), sorted(set(named) - known)
