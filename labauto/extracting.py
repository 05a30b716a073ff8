"""The jobs that need no instruments: extract from files or an earlier run, and export again."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from labauto.analyst import Analyst
from labauto.errors import InputError
from labauto.importing import Import, read_dummy
from labauto.locks import run_lock
from labauto.measurement import Measurement, Role
from labauto.pipeline import Pipeline
from labauto.plan import AnalysisSettings
from labauto.recording import new_run
from labauto.registry import Paths, Registry, as_paths
from labauto.runs import Run, available
from labauto.settings import validate
from labauto.store import STORE_NAME, Note, Store, require_unused

Options = Mapping[str, Mapping[str, Any]]


class _EarlierRun:
    """The measurements of a stored run, with other dummies if they are given."""

    def __init__(self, folder: Path, registry: Registry, dummies: Mapping[Role, Path]) -> None:
        self.run = Run(folder)
        self.settings, lacking = available(self.run._settings, registry)
        self.notes = [Note("warning", f"{folder} used {name}, which is not loaded now") for name in lacking]
        self._dummies = [read_dummy(role, path, registry, self.notes) for role, path in dummies.items()]
        if (status := self.run.record["status"]) != "done":
            self.notes.append(Note("warning", f"{folder} is not complete: its status is '{status}'"))
        if not self.run.devices:
            raise InputError(f"{folder}: this run holds no measurement of a device")

    def __iter__(self) -> Iterator[Measurement]:
        yield from self._dummies
        replaced = {dummy.role for dummy in self._dummies}
        with Store.open(self.run.folder) as store:
            last = 0
            while batch := store.measurements_after(last):
                yield from (m for m in batch if m.role not in replaced)
                last = batch[-1].number


def _merged(settings: AnalysisSettings, options: Options | None, **changes: Any) -> AnalysisSettings:
    merged = dict(settings.options)
    for name, own in validate(AnalysisSettings, {"options": options}, "").options.items():
        merged[name] = {**merged.get(name, {}), **own}
    given = {key: value for key, value in changes.items() if value is not None}
    return validate(AnalysisSettings, settings.model_dump() | given | {"options": merged}, "")


def extract(
    paths: Paths,
    out: Path | str,
    *,
    open: Path | str | None = None,
    short: Path | str | None = None,
    thru: Path | str | None = None,
    circuit: str | None = None,
    deembedding: str | None = None,
    methods: Sequence[str] | None = None,
    exports: Sequence[str] | None = None,
    options: Options | None = None,
    plugins: Paths = (),
) -> Run:
    """Make a new run from files and folders, or from one earlier run, whose settings are then the defaults."""
    sources = as_paths(paths)
    folder, registry = Path(out), Registry(plugins)
    require_unused(folder)
    named: dict[Role, Path | str | None] = {"open": open, "short": short, "thru": thru}
    dummies = {role: Path(path) for role, path in named.items() if path is not None}
    record: dict[str, Any] = {"name": folder.resolve().name, "sources": [path.name for path in sources]}

    source: Import | _EarlierRun
    if runs := [
        p if p.is_dir() else p.parent for p in sources if p.name == STORE_NAME or (p / STORE_NAME).is_file()
    ]:
        if len(sources) > 1:
            raise InputError(
                f"{runs[0]}: is a run, and must be the only input; its export/touchstone can be mixed"
            )
        source = _EarlierRun(runs[0], registry, dummies)
        settings, earlier = source.settings, source.run.record
        record |= {
            key: earlier[key] for key in ("name", "plan", "instruments", "simulated") if key in earlier
        }
    else:
        source, settings = Import(sources, registry, dummies), AnalysisSettings()
    choices = {"circuit": circuit, "deembedding": deembedding, "methods": methods, "exports": exports}
    pipeline = Pipeline(_merged(settings, options, **choices), registry)

    # Read as far as the first device, so that bad input leaves no folder behind.
    stream, head = iter(source), []
    for m in stream:
        head.append(m)
        if m.role == "device":
            break
    pipeline.deembedding_for(m.role for m in head)

    with new_run(folder, pipeline, (), **{"simulated": False} | record) as store:
        with store.transaction():
            for m in chain(head, stream):
                store.add(replace(m, number=0))
                if m.labels.get("simulated") == "yes":
                    store.set(simulated=True)
            for note in source.notes:
                store.note(*note)
        _analyse(Analyst(store, pipeline), extract=True)
    return Run(folder, registry.files)


def export(
    run: Run | Path | str,
    exports: Sequence[str] | None = None,
    *,
    options: Options | None = None,
    plugins: Paths = (),
) -> list[Note]:
    """Write exports of a stored run from its stored results. Returns what was skipped or failed."""
    run = run if isinstance(run, Run) else Run(run)
    registry = Registry([*run._plugins, *as_paths(plugins)])
    pipeline = Pipeline(_merged(available(run._settings, registry)[0], options, exports=exports), registry)
    with run_lock(run.folder), Store.open(run.folder, write=True) as store:
        _analyse(Analyst(store, pipeline), extract=False)
        asked = {"export tables", *(f"export {exporter.name}" for exporter in pipeline.exporters)}
        return [Note("error", problem) for problem in registry.problems] + store.setbacks(asked)


def _analyse(analyst: Analyst, *, extract: bool) -> None:
    with threadpool_limits(1):  # threads only slow such small matrices, and change the last digits
        for name in analyst.store.devices():
            analyst.device(name, extract=extract)
        analyst.whole_run(extract=extract)
