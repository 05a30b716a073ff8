"""The queue. Each job is a file, so it survives a restart; one sweep at a time holds the bench."""

import json
import re
import shutil
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from labauto.errors import InputError, LabautoError
from labauto.processes import start_python
from labauto.runs import Run
from labauto.store import STORE_NAME
from labauto.textfiles import write_text

State = Literal["queued", "running", "paused", "interrupted", "aborted", "failed", "done"]
QUEUE_FOLDER = ".queue"
MOST_QUEUED = 100


class Conflict(LabautoError):
    """The run is in no state for that."""


@dataclass
class Job:
    id: str
    name: str
    kind: Literal["sweep", "extraction"]
    state: State = "queued"
    queued: float = field(default_factory=time.time)
    message: str = ""
    prompt: str = ""
    wanted: State | None = None
    """The state that a person has asked a running job to end in."""
    settings: dict[str, Any] = field(default_factory=dict)


class Queue:
    def __init__(self, runs: Path, bench: str, plugins: list[Path]) -> None:
        self.runs, self._bench, self._plugins = runs, bench, plugins
        self._home = runs / QUEUE_FOLDER
        self._lock = threading.RLock()
        self._workers: dict[str, tuple[subprocess.Popen[bytes], threading.Thread]] = {}
        self._closing = False
        self.jobs: dict[str, Job] = {}
        for path in sorted(self._home.glob("*/job.json")):
            with suppress(ValueError, TypeError):  # a damaged entry: its run, if any, is still listed
                job = self.jobs[path.parent.name] = Job(**json.loads(path.read_text(encoding="utf-8")))
                if job.state == "running":
                    self._ended(job)

    def inputs(self, job: Job) -> Path:
        return self._home / job.id / "inputs"

    def _save(self, job: Job) -> None:
        write_text(self._home / job.id / "job.json", json.dumps(asdict(job)))

    @contextmanager
    def adding(self, name: str, kind: Literal["sweep", "extraction"]) -> Iterator[Job]:
        """A new job, to be given its inputs. It is queued if the block succeeds."""
        with self._lock:
            if sum(job.state == "queued" for job in self.jobs.values()) >= MOST_QUEUED:
                raise Conflict(f"{MOST_QUEUED} runs are waiting already")
            stem = f"{datetime.now():%Y%m%d-%H%M%S}-{re.sub(r'[^a-z0-9]+', '-', name.lower())[:40]}".strip(
                "-"
            )
            ids = (stem if n == 1 else f"{stem}-{n}" for n in range(1, 10_000))
            job = Job(
                next(i for i in ids if not ((self.runs / i).exists() or (self._home / i).exists())),
                name,
                kind,
            )
            self.inputs(job).mkdir(parents=True)
        try:
            yield job
        except BaseException:
            shutil.rmtree(self._home / job.id, ignore_errors=True)
            raise
        with self._lock:
            self.jobs[job.id] = job
            self._save(job)
            self.advance()

    @property
    def holder(self) -> Job | None:
        """The sweep that has the bench. One that waits for a person keeps it, and so holds the queue."""
        holding = [
            j
            for j in list(self.jobs.values())
            if j.kind == "sweep" and j.state in ("running", "paused", "interrupted")
        ]
        return min(holding, key=lambda job: job.state != "running", default=None)

    def advance(self) -> None:
        with self._lock:
            for job in sorted(self.jobs.values(), key=lambda job: job.queued):
                extracting = any(self.jobs[name].kind == "extraction" for name in self._workers)
                if job.state == "queued" and not (
                    self._closing or (self.holder if job.kind == "sweep" else extracting)
                ):
                    self._start(job)

    def _start(self, job: Job) -> None:
        job.state, job.message, job.wanted = "running", "", None
        self._save(job)
        source = self.inputs(job) / "plan.yaml" if job.kind == "sweep" else self.inputs(job)
        order: dict[str, Any] = {
            "kind": job.kind,
            "folder": self.runs / job.id,
            "source": source,
            "settings": job.settings,
        }
        order |= {"bench": self._bench, "plugins": self._plugins}
        process = start_python(
            "labauto.service.worker", json.dumps(order, default=str), stdout=subprocess.PIPE
        )
        self._workers[job.id] = (
            process,
            threading.Thread(target=self._attend, args=(job, process), daemon=True),
        )
        self._workers[job.id][1].start()

    def _attend(self, job: Job, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdout and process.stdin
        for line in process.stdout:
            with suppress(ValueError), self._lock:
                news = json.loads(line)
                job.prompt = news.get("prompt", "")
                job.message = re.sub(rf"{re.escape(str(self.inputs(job)))}[/\\]?", "", news.get("error", ""))
        process.wait()
        process.stdout.close()
        process.stdin.close()
        with self._lock:
            del self._workers[job.id]
            self._ended(job)
            self.advance()

    def _ended(self, job: Job) -> None:
        record: dict[str, Any] = {}
        with suppress(InputError):
            record = Run(self.runs / job.id).record
        job.message, job.prompt = job.message or record.get("cause", ""), ""
        if record.get("status") == "done":
            job.state = "done"
        elif job.wanted and not job.message:
            job.state = job.wanted
        else:
            # A sweep that was refused before it began leaves the bench as it was. Any other needs a person.
            job.state = (
                "failed" if job.kind == "extraction" or (job.message and not record) else "interrupted"
            )
        self._save(job)

    def _order(self, job: Job, order: str) -> None:
        with suppress(OSError):  # it may have ended just now
            pipe = self._workers[job.id][0].stdin
            assert pipe
            pipe.write(f"{order}\n".encode())

    def pause(self, job: Job, *, now: bool) -> None:
        with self._lock:
            if job.state != "running" or job.kind != "sweep":
                raise Conflict(f"only a running sweep can be paused, and this {job.kind} is {job.state}")
            job.wanted = job.wanted or "paused"
            self._order(job, "now" if now else "pause")

    def abort(self, job: Job) -> None:
        with self._lock:
            if job.state in ("done", "failed", "aborted"):
                raise Conflict(f"the run is {job.state} already")
            if job.state == "running":
                job.wanted = "aborted"
                self._order(job, "now")
            else:
                job.state = "aborted"
                self._save(job)
                self.advance()

    def resume(self, job: Job) -> None:
        with self._lock:
            if job.kind != "sweep" or job.state in ("queued", "running", "done"):
                raise Conflict(
                    f"only a sweep that has stopped can be resumed, and this {job.kind} is {job.state}"
                )
            self.jobs[job.id] = job
            job.state, job.queued, job.message = "queued", 0.0, ""  # ahead of those that have not begun
            self._save(job)
            self.advance()

    def answer(self, job: Job) -> None:
        with self._lock:
            if not job.prompt:
                raise Conflict("the run is not waiting for an answer")
            job.prompt = ""
            self._order(job, "answer")

    def has_store(self, name: str) -> bool:
        return (self.runs / name / STORE_NAME).is_file()

    def close(self) -> None:
        """Ramp down whatever is running, and wait for that. It waits for a person after the restart."""
        with self._lock:
            self._closing = True
            workers = dict(self._workers)
            for name in workers:
                self._order(self.jobs[name], "now")
        for _, thread in workers.values():
            thread.join()
