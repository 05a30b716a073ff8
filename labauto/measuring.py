"""The jobs that use a bench: check a plan, run it, and the demo."""

import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from labauto import sweep
from labauto.bench import Bench, load_bench
from labauto.errors import InputError, LabautoError
from labauto.follower import Follower
from labauto.importing import read_dummy
from labauto.measurement import Measurement
from labauto.pipeline import Pipeline
from labauto.plan import Plan, load_plan
from labauto.recording import new_run
from labauto.registry import Paths, Registry
from labauto.runs import Run
from labauto.steps import Step
from labauto.store import Note, require_unused

PlanSource = Plan | Path | str | dict[str, Any]
BenchSource = Bench | Path | str | dict[str, Any]


def _prepare(plan: Plan, registry: Registry, notes: list[Note]) -> tuple[Pipeline, list[Measurement]]:
    """Everything about the analysis that can be found wrong before probe time is spent."""
    pipeline = Pipeline(plan.analysis, registry, plan.locate, plan.resolve)
    dummies = plan.dummies.by_role()
    pipeline.deembedding_for(dummies)
    read = []
    for role, dummy in dummies.items():
        if dummy.file:
            try:
                read.append(read_dummy(role, plan.resolve(dummy.file), registry, notes))
            except InputError as error:
                raise InputError(f"{plan.locate('dummies', role, 'file')}: {error}") from None
            f, wanted = read[-1].frequency, plan.frequency
            if wanted and (f[0] > wanted.start * 1.001 or f[-1] < wanted.stop * 0.999):
                notes.append(Note("warning", f"the {role} dummy does not cover the plan's frequencies"))
    return pipeline, read


def check(plan: PlanSource, bench: BenchSource | None = None, *, plugins: Paths = ()) -> sweep.DryRun:
    """A dry run: the steps and their duration. Raises InputError for a mistake. Touches no instrument."""
    plan, registry = load_plan(plan), Registry(plugins)
    notes: list[Note] = []
    pipeline, _ = _prepare(plan, registry, notes)
    dry_run = sweep.check(plan, None if bench is None else load_bench(bench, registry), registry)
    more = [*pipeline.problems, *(note.text for note in notes if note.level != "info")]
    return replace(dry_run, warnings=[*dry_run.warnings, *more])


def ask_on_terminal(request: str) -> None:
    try:
        input(f"{request} Press Enter when ready. ")
    except EOFError:
        raise LabautoError(f"nobody is at the terminal to answer: {request}") from None


def run(
    plan: PlanSource,
    bench: BenchSource,
    out: Path | str,
    *,
    plugins: Paths = (),
    ask: Callable[[str], None] = ask_on_terminal,
    stop: threading.Event | None = None,
) -> Run:
    """Measure a plan, analysing beside the sweep.

    `ask` must return once the operator has done as it says. Setting `stop` ends the sweep after the
    present point. However the sweep ends, the outputs are off and what was measured is analysed.
    """
    plan, folder, registry = load_plan(plan), Path(out), Registry(plugins)
    bench = load_bench(bench, registry)
    notes: list[Note] = []
    pipeline, dummies = _prepare(plan, registry, notes)
    dry_run = sweep.check(plan, bench, registry)
    require_unused(folder)
    record: dict[str, Any] = {
        "name": plan.name,
        "plan": plan.model_dump(mode="json", exclude_none=True),
        "simulated": bench.simulated,
        "planned": Counter(step.device.name for step in dry_run.steps if step.device),
        "estimated_seconds": dry_run.seconds,
    }
    with (
        sweep.connect(plan, bench, registry) as session,
        new_run(folder, pipeline, instruments=session.snapshot, **record) as store,
        Follower(store, registry.files) as follower,
    ):

        def keep(step: Step, m: Measurement) -> None:
            store.add(m, step.index)

        for dummy in dummies:
            store.add(dummy)
        try:
            session.run(dry_run.steps, on_measurement=keep, ask=ask, stop=stop)
        finally:
            for note in (*notes, *(Note("warning", text) for text in session.warnings)):
                store.note(*note)
            follower.finish()
        if store.count() < sum(record["planned"].values()):
            store.set(status="stopped")
    return Run(folder, registry.files)


def find_example(name: str) -> tuple[Path, Path | str]:
    """An example's plan, and its bench as a file or a provider's name."""
    benches = Registry().benches
    # The built-in examples come last, so that no plugin takes their names.
    providers = [*benches.values(), benches.find("sim")]
    owners = {example: bench for bench in providers if bench.simulated for example in bench.examples()}
    if not (owner := owners.get(name)):
        raise InputError(f"no example is named '{name}'; choose from {', '.join(sorted(owners))}")
    return owner.examples()[name], owner.example_bench(name) or owner.name


def demo(out: Path | str, *, example: str = "demo") -> Run:
    """Run an example plan on its simulated bench."""
    return run(*find_example(example), out)
