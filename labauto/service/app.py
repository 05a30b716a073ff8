"""The routes."""

import tempfile
import zipfile
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import anyio
from fastapi import APIRouter, Depends, FastAPI, Form, Header, HTTPException, Query, Request, UploadFile
from fastapi.responses import FileResponse, JSONResponse, StreamingResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel

import labauto
from labauto.analysis.pipeline import Pipeline
from labauto.bench.config import load_bench
from labauto.bench.holds import QUEUE_FOLDER, STOP_NAME
from labauto.data.calibration import CALIBRATION_NAME
from labauto.errors import InputError, LabautoError, suggest
from labauto.plan.schema import AnalysisSettings, Plan
from labauto.pluginapi.registry import Registry
from labauto.runs.checks import CHECK_COLUMNS, check_row
from labauto.runs.results_csv import result_rows
from labauto.runs.run import LoadedRun, all_checks, stored_settings
from labauto.service import events, refits, security, stop, uploads
from labauto.service.jobs import Conflict, Queue
from labauto.service.listing import Listing, RunInfo, finite
from labauto.settings import Document, validate
from labauto.store.folder import STORE_NAME
from labauto.system.locks import run_lock
from labauto.textfiles import decode, read_text, write_text
from labauto.views import VIEWS, Viewer
from labauto.views.page import STATIC, plotly_script

_CALIBRATIONS = "calibrations"  # beside the runs
_OWN = Path(__file__).parent / "static"
_PLAN_BODY = {
    "requestBody": {
        "required": True,
        "description": "A plan, as YAML or as JSON with the same keys. At most 1 MiB.",
        "content": {
            "application/yaml": {"schema": {"type": "string"}},
            "application/json": {"schema": {"type": "object"}},
        },
    }
}


class DryRunInfo(BaseModel):
    name: str
    steps: int
    seconds: float
    least_seconds: float | None = None
    """Of an adaptive plan, whose `steps` and `seconds` are the most that it can take."""
    gate_off: float
    rf_power: str
    warnings: list[str]


async def _body(request: Request) -> str:
    return decode(await request.body())


PlanText = Annotated[str, Depends(_body)]


def _archive(folder: Path) -> Iterator[bytes]:
    with tempfile.TemporaryFile() as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for path in sorted(folder.rglob("[!.]*")):
                if not path.is_symlink():
                    archive.write(path, path.relative_to(folder.parent))
        file.seek(0)
        while chunk := file.read(2**20):
            yield chunk


def _control_routes(api: APIRouter, queue: Queue, listing: Listing, known: Any) -> None:
    Name = Annotated[str, Depends(known)]

    def on_the_command_line(name: str) -> bool:
        info, job = listing.info(name), queue.jobs.get(name)
        return info.state == "running" and info.kind == "sweep" and not (job and job.state == "running")

    def ask_to_stop(name: str, now: bool) -> None:
        with (listing.folder(name) / STOP_NAME).open("a", encoding="utf-8") as file:
            file.write("now" if now else "")

    @api.post("/runs/{run}/pause")
    def pause(name: Name, now: bool = False) -> RunInfo:
        """Finish the point, or with `now` do not, and ramp down. The run keeps the bench."""
        if on_the_command_line(name):
            queue.keep_bench_for(listing.job(name))
            ask_to_stop(name, now)
        else:
            queue.pause(listing.job(name), now=now)
        return listing.info(name)

    @api.post("/runs/{run}/resume")
    def resume(name: Name) -> RunInfo:
        """Carry on with the missing points, on this service's bench."""
        if listing.info(name).state == "running":
            raise Conflict("the run is running")
        queue.resume(listing.job(name))
        return listing.info(name)

    @api.post("/runs/{run}/abort")
    def abort(name: Name) -> RunInfo:
        """Ramp down at once, or take it off the queue. Its points are kept, and the next run starts."""
        if on_the_command_line(name):
            ask_to_stop(name, now=True)
        elif name in queue.jobs:
            queue.abort(queue.jobs[name])
        else:
            raise Conflict("the run is neither queued nor running here")
        return listing.info(name)

    @api.post("/runs/{run}/answer")
    def answer(name: Name, prompt_id: str | None = None) -> RunInfo:
        """Say that the operator has done what the run's `prompt` asks: with `prompt_id`, that prompt only."""
        queue.answer(listing.job(name), prompt_id)
        return listing.info(name)


def _viewers(listing: Listing, registry: Registry) -> Callable[[str], Viewer]:
    @lru_cache(maxsize=4)
    def cached(name: str, _version: object) -> Viewer:
        folder = listing.folder(name)
        try:
            return Viewer(LoadedRun(folder, Pipeline(stored_settings(folder, registry)[0], registry)))
        except InputError:  # its circuit's plugin is not loaded, but its results can still be shown
            return Viewer(labauto.Run(folder, registry.files))

    def viewer(name: str) -> Viewer:
        try:
            written = (listing.folder(name) / STORE_NAME).stat().st_mtime_ns
        except OSError:
            raise Conflict("the run has no data yet") from None
        # The folder may have been deleted and made again. A running run's viewer follows its store by itself.
        info = listing.info(name)
        return cached(name, (info.started, None if info.state == "running" else written))

    return viewer


def _reading_routes(
    api: APIRouter, listing: Listing, known: Any, viewer: Callable[[str], Viewer], closing: Callable[[], bool]
) -> None:
    Name = Annotated[str, Depends(known)]

    def stored(name: Name) -> Viewer:
        return viewer(name)

    Stored = Annotated[Viewer, Depends(stored)]

    @api.get("/runs/{run}")
    def inspect(name: Name) -> RunInfo:
        return listing.info(name)

    @api.get("/runs/{run}/record")
    def record(own: Stored) -> dict[str, Any]:
        """The plan, instruments, versions and notes."""
        return own.run.record | {"notes": [note._asdict() for note in own.run.notes]}

    @api.get("/runs/{run}/events", response_class=StreamingResponse)
    def follow(
        name: Name,
        after: Annotated[int, Query(ge=0, lt=2**62)] = 0,
        last_event_id: Annotated[int | None, Header(ge=0, lt=2**62)] = None,
        wait: bool = True,
    ) -> StreamingResponse:
        """Server-sent events: `point` for each measurement, and `state`. `Last-Event-ID` picks up after a break.

        Without `wait`, the stream ends once it has caught up.
        """
        start = after if last_event_id is None else last_event_id
        return StreamingResponse(
            events.follow(listing, name, start, closing, wait), media_type="text/event-stream"
        )

    @api.get("/runs/{run}/results")
    def results(own: Stored, device: str = "", method: str = "", parameter: str = "") -> JSONResponse:
        """The rows of results.csv, all or some."""
        wanted = {"device": device, "method": method, "parameter": parameter}.items()
        rows = (
            row
            for row in result_rows(own.run.folder)
            if all(value in ("", row[key]) for key, value in wanted)
        )
        return JSONResponse(
            [finite({key: value for key, value in row.items() if key != "bias"}) for row in rows]
        )

    @api.get("/runs/{run}/checks")
    def checks(own: Stored) -> JSONResponse:
        """The rows of checks.csv, with the verdict's cause first."""
        rows = map(check_row, all_checks(own.run))
        return JSONResponse([finite({column: row[column] for column in CHECK_COLUMNS}) for row in rows])

    @api.get("/runs/{run}/views/{view}")
    def view(own: Stored, view: str, request: Request) -> JSONResponse:
        """What the dashboard draws. Its form may change between releases."""
        if view not in VIEWS:
            raise HTTPException(404, f"no view is named '{view}'; {suggest(view, VIEWS)}")
        return JSONResponse(own.view(view, request.query_params))

    @api.get("/runs/{run}/files/{path:path}", response_model=None)
    def file(name: Name, path: str) -> FileResponse | StreamingResponse:
        """A file of the run, or one of its folders as a zip archive."""
        folder = listing.folder(name).resolve()
        plain = not any(part.startswith((".", STORE_NAME)) for part in path.split("/")) and not set(
            path
        ) & set("\\:\0")
        if plain and len(path) < 250 and folder in (target := (folder / path).resolve()).parents:
            if target.is_file():
                return FileResponse(target, filename=target.name, media_type="application/octet-stream")
            if target.is_dir():
                return StreamingResponse(_archive(target), media_type="application/zip")
        raise HTTPException(404, "the run has no such file")


def create_app(
    runs: Path, bench: str, token: str, plugins: list[Path], closing: Callable[[], bool] = bool
) -> FastAPI:
    """`closing` turns true when the server is asked to end, and ends the event streams."""
    registry = Registry(plugins)
    loaded = load_bench(bench, registry)
    (runs / QUEUE_FOLDER).mkdir(parents=True, exist_ok=True)
    lock = run_lock(
        runs / QUEUE_FOLDER
    )  # before the queue is read: a second service would think its runs dead
    lock.__enter__()
    queue = Queue(runs.resolve(), bench, loaded, registry.files)
    listing = Listing(queue)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        queue.advance()
        yield
        await anyio.to_thread.run_sync(queue.close)
        lock.__exit__(None, None, None)

    # No /docs: that page loads its scripts from the internet.
    app = FastAPI(
        title="labauto", version=labauto.__version__, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.state.queue = queue
    app.add_middleware(security.Gate, token=token)
    api = APIRouter(prefix="/api", dependencies=[Depends(HTTPBearer())])

    @app.exception_handler(LabautoError)
    def refused(_: Request, error: LabautoError) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 422 if isinstance(error, InputError) else 409)

    def known(run: str) -> str:
        if run not in listing.names():
            raise HTTPException(404, "there is no such run")
        return run

    def calibrations() -> dict[str, Path]:
        found = sorted((runs / _CALIBRATIONS).glob(f"*/{CALIBRATION_NAME}"))
        return {file.parent.name: file.parent.resolve() for file in found}

    def calibrated(name: str | None) -> dict[str, Any]:
        """The keyword for `run` or `extract`. A client gives a name, and never a path."""
        if not name:
            return {}
        if name not in (known := calibrations()):
            raise InputError(f"no calibration is named '{name}'; {suggest(name, known)}")
        labauto.Calibration.load(known[name])
        return {"calibration": str(known[name])}

    def checked_plan(text: str, calibration: str | None) -> tuple[Plan, DryRunInfo]:
        plan = Document(text, "plan").validate(Plan)
        security.refuse_files(plan, registry)
        dry = labauto.check(plan, loaded, plugins=plugins, **calibrated(calibration))
        return plan, DryRunInfo(
            name=plan.name,
            steps=len(dry.steps),
            seconds=dry.seconds,
            least_seconds=dry.least_seconds,
            gate_off=dry.gate_off,
            rf_power=dry.rf_power,
            warnings=dry.warnings,
        )

    @api.get("/bench")
    def describe_bench() -> dict[str, Any]:
        """The bench's name, whether it is simulated, a plan to start from, and the names to choose among."""
        template = read_text(registry.benches.find("sim").templates()["plan.yaml"])
        return {
            "name": loaded.name,
            "simulated": loaded.simulated,
            "plan": template,
            "circuits": list(registry.circuits),
            "exports": sorted(registry.exporters),
            "calibrations": list(calibrations()),
            "views": VIEWS,
        }

    @api.get("/runs")
    def list_runs() -> list[RunInfo]:
        """Those waiting or at work first, then the newest."""
        infos = sorted(listing.infos(), key=lambda info: info.started or info.ended, reverse=True)
        return sorted(
            infos, key=lambda info: (info.state != "running", not info.holds_bench, info.state != "queued")
        )

    @api.post("/runs", status_code=201, openapi_extra=_PLAN_BODY)
    def submit(text: PlanText, calibration: str | None = None) -> RunInfo:
        """Check a plan, and queue it. `calibration` is one of the bench's, in place of the analyser's own."""
        with queue.adding(checked_plan(text, calibration)[0].name, "sweep") as job:
            job.settings = calibrated(calibration)
            write_text(queue.inputs(job) / "plan.yaml", text)
        return listing.info(job.id)

    @api.post("/runs/check", openapi_extra=_PLAN_BODY)
    def check(
        text: PlanText, lenient: bool = False, calibration: str | None = None
    ) -> DryRunInfo | dict[str, str]:
        """The dry run. With `lenient`, a mistake is an ordinary answer with its `detail`."""
        try:
            return checked_plan(text, calibration)[1]
        except InputError as error:
            if lenient:
                return {"detail": str(error)}
            raise

    @api.post(security.UPLOAD_PATH.removeprefix("/api"), status_code=201)
    def upload(
        files: list[UploadFile],
        name: Annotated[str, Form(max_length=200)] = "upload",
        circuit: Annotated[str, Form()] = "auto",
        calibration: Annotated[str, Form()] = "",
    ) -> RunInfo:
        """Extract from files, folders and zip archives, with any dummies and index. At most 1,000 files and 256 MiB."""
        Pipeline(validate(AnalysisSettings, {"circuit": circuit}, ""), registry)
        with queue.adding(name, "extraction") as job:
            job.settings = {"circuit": circuit} | calibrated(calibration)
            uploads.store(queue.inputs(job), ((file.filename or "", file.file) for file in files))
        return listing.info(job.id)

    stop.routes(api, queue, listing)
    _control_routes(api, queue, listing, known)
    viewer = _viewers(listing, registry)
    _reading_routes(api, listing, known, viewer, closing)
    refits.routes(api, queue, listing, known, viewer, registry)
    app.include_router(api)
    assets = {path.name: path for folder in (STATIC, _OWN) for path in folder.iterdir()} | {
        "plotly.js": plotly_script()
    }

    @app.get("/", include_in_schema=False)
    @app.get("/static/{name}", include_in_schema=False)
    def asset(name: str = "index.html") -> FileResponse:
        if name not in assets:
            raise HTTPException(404)
        # Windows may have scripts registered as plain text, which browsers then refuse to run.
        return FileResponse(assets[name], media_type="text/javascript" if name.endswith(".js") else None)

    return app
