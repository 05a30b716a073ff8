"""Starts a run's store with a record of how it came about, and closes it with how it ended."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from labauto.errors import LabautoError
from labauto.pipeline import Pipeline
from labauto.store import Store

_LIBRARIES = ("labauto", "numpy", "scipy", "scikit-rf", "pyvisa")


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@contextmanager
def new_run(folder: Path, pipeline: Pipeline, **record: Any) -> Iterator[Store]:
    versions = {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}
    with (
        Store.create(
            folder,
            status="running",
            started=_now(),
            versions=versions,
            plugins=pipeline.registry.versions,
            analysis=pipeline.settings.model_dump(mode="json"),
            priorities=pipeline.priorities,
            **record,
        ) as store,
        ending(store),
    ):
        for problem in pipeline.problems:
            store.note("error", problem)
        yield store


@contextmanager
def ending(store: Store) -> Iterator[None]:
    """Records how the block ended. The block may set a status of its own."""
    try:
        yield
    except BaseException as error:
        failed = isinstance(error, Exception)
        with suppress(LabautoError):  # the store itself may be what failed
            store.set(
                status="failed" if failed else "stopped", ended=_now(), cause=str(error) if failed else ""
            )
        raise
    status = store.get("status")
    store.set(status="done" if status == "running" else status, ended=_now())
