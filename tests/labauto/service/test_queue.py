import io
import json
import subprocess
import sys
import zipfile

import forked
import pytest
from bench_data import cli, small_plan
from calibrations import cold_bench, standards
from served import EXCLUSIVE_BENCH, MANUAL_BENCH, service

import labauto
from labauto.system.locks import instrument_lock, is_busy

QUICK = {"methods": ["gate-resistance"], "exports": ["touchstone"], "settle": 0}
SLOW = {"options": {"sweep_time": "50 ms"}}
LONG = small_plan(sweep={"vgs": [0, 0.3, 0.6], "vds": [0, 0.1, 0.2, 0.3]}, **QUICK)

BY_HAND = [
    sys.executable,
    "-m",
    "labauto",
    "run",
    "plan.yaml",
    "--bench",
    "bench.yaml",
    "--out",
    "runs/by hand",
]

# Holds a run in its final analysis, with every point measured, until the test lets it go.
HELD_EXPORT = """
import time, labauto

class Held(labauto.RunExporter):
    name, live = "held", False
    def export(self, run, folder):
        (folder / "waiting").touch()
        deadline = time.monotonic() + 60
        while (folder / "waiting").exists() and time.monotonic() < deadline:
            time.sleep(0.05)

@labauto.hookimpl
def labauto_exporters():
    return [Held]
"""


def events(client, run, **headers):
    with client.stream("GET", f"/api/runs/{run}/events", headers=headers) as stream:
        event = {}
        for line in stream.iter_lines():
            key, _, value = line.partition(": ")
            event[key] = value
            if not line and "data" in event:
                yield event["event"], event.get("id"), json.loads(event["data"])
                event = {}


def test_runs_take_turns_and_a_paused_one_keeps_the_bench(tmp_path):
    with service(tmp_path, SLOW) as client:
        first, second, third = (client.submit(LONG) for _ in range(3))
        client.until(first, lambda info: info["measured"])
        assert client.post(f"/api/runs/{second}/abort").json()["state"] == "aborted"
        client.post(f"/api/runs/{first}/pause")
        paused = client.reaches(first, "paused")
        assert 0 < paused["measured"] < 12 and paused["holds_bench"] and paused["outputs"] == "off"
        assert client.get(f"/api/runs/{third}").json()["state"] == "queued"
        assert client.post(f"/api/runs/{third}/resume").status_code == 409

        client.post(f"/api/runs/{first}/resume")
        seen = [
            int(number)
            for kind, number, _ in events(client, first, **{"Last-Event-ID": "4"})
            if kind == "point"
        ]
        assert seen == list(range(5, 15))
        assert len(client.get(f"/api/runs/{first}/results", params={"parameter": "rg"}).json()) == 12
        assert client.get(f"/api/runs/{first}/files/results.csv").text.startswith("device,gate_length")
        archive = zipfile.ZipFile(
            io.BytesIO(client.get(f"/api/runs/{first}/files/export/touchstone").content)
        )
        assert len(archive.namelist()) == 13

        client.until(third, lambda info: info["measured"])
        client.post(f"/api/runs/{third}/abort")
        assert client.reaches(third, "aborted")["measured"] < 12
        log = (tmp_path / "runs" / third / "traffic.log").read_text(encoding="ascii")
        assert log.rindex("gate > :OUTP OFF") > log.rindex("gate > :OUTP ON")
        assert not (tmp_path / "runs" / second).exists()


def test_after_a_crash_the_queue_is_there_and_waits_for_a_person(tmp_path):
    with service(tmp_path, SLOW) as client:
        assert "in use" in cli("serve", "--port", 0, "--runs", tmp_path / "runs").text
        first, second = client.submit(LONG), client.submit(small_plan(**QUICK))
        client.until(first, lambda info: info["measured"])
        client.process.kill()
    with service(tmp_path, SLOW) as client:
        client.until(first, lambda _: not is_busy(tmp_path / "runs" / first))
        assert [(run["id"], run["state"]) for run in client.get("/api/runs").json()] == [
            (first, "interrupted"),
            (second, "queued"),
        ]
        client.post(f"/api/runs/{first}/resume")
        client.reaches(second, "done")
    assert len({m.bias for m in labauto.Run(tmp_path / "runs" / first).measurements()}) == 12


def test_the_operator_is_asked_through_the_api(tmp_path):
    """Here the service, its worker and the analysis all start afresh, and none is forked."""
    (tmp_path / "manual.py").write_text(MANUAL_BENCH, encoding="utf-8")
    with service(tmp_path, None, "--plugin", tmp_path / "manual.py", start=subprocess.Popen) as client:
        run = client.submit(small_plan(**QUICK))
        earlier = ""
        for site in ("open dummy", "short dummy", "device L130"):
            asking = client.until(run, lambda info: site in info["prompt"])  # noqa: B023
            assert asking["measured"] == 0
            assert client.post(f"/api/runs/{run}/answer", params={"prompt_id": earlier}).status_code == 409
            earlier = asking["prompt_id"]
            assert client.post(f"/api/runs/{run}/answer").status_code == 200
        assert client.reaches(run, "done")["measured"] == 6
        assert client.post(f"/api/runs/{run}/answer").status_code == 409


def test_a_run_from_the_command_line_shows_up_live_and_can_be_stopped(tmp_path):
    (tmp_path / "plan.yaml").write_text(json.dumps(LONG), encoding="utf-8")
    with service(tmp_path, SLOW) as client:
        with forked.popen(BY_HAND, cwd=tmp_path, stdout=subprocess.DEVNULL):
            assert client.until("by hand", lambda info: info.get("measured"))["state"] == "running"
            client.post("/api/runs/by hand/pause")
        assert client.reaches("by hand", "paused")["measured"] < 12
        client.post("/api/runs/by hand/resume")
        assert client.reaches("by hand", "done")["measured"] == 12


def test_uploads_are_extracted_or_refused_with_the_cause(small_run, tmp_path):
    files = [
        ("files", (path.name, path.read_bytes())) for path in small_run.folder.glob("export/touchstone/*")
    ]
    with service(tmp_path) as client:
        run = client.post("/api/runs/upload", files=files, data={"circuit": "bulk-rc"}).json()["id"]
        assert client.reaches(run, "done")["measured"] == 6
        assert client.get(
            f"/api/runs/{run}/results", params={"method": "joint-fit", "parameter": "rg"}
        ).json()
        run = client.post(
            "/api/runs/upload", files={"files": ("cut.s2p", b"# Hz S RI R 50\n1e9 0.5")}
        ).json()["id"]
        message = client.reaches(run, "failed")["message"]
        assert "cut.s2p, line 2" in message and str(tmp_path) not in message
        assert client.get("/api/runs").json()[0]["id"] == run


def test_a_guards_stop_at_the_last_point_keeps_the_bench(tmp_path):
    plan = small_plan(
        sweep={"vgs": 0.9, "vds": 1.2}, guards={"power": {"action": "stop", "most": "1 mW"}}, **QUICK
    )
    with service(tmp_path, SLOW) as client:
        first, second = client.submit(plan), client.submit(LONG)
        assert "power guard stopped" in client.reaches(first, "interrupted")["message"]
        assert client.get(f"/api/runs/{second}").json()["state"] == "queued"
        client.post(f"/api/runs/{first}/resume")
        client.until(second, lambda info: info["measured"])


def test_the_run_that_holds_the_bench_resumes_first(tmp_path):
    with service(tmp_path, SLOW) as client:
        first, second = client.submit(LONG), client.submit(LONG)
        client.post(f"/api/runs/{first}/abort")
        client.until(second, lambda info: info["measured"])
        client.post(f"/api/runs/{second}/pause", params={"now": True})
        client.reaches(second, "paused")
        assert client.post(f"/api/runs/{first}/resume").json()["state"] == "queued"
        assert client.post(f"/api/runs/{second}/resume").json()["state"] == "running"


def test_a_run_waits_while_another_program_has_the_instruments(tmp_path, monkeypatch):
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    (tmp_path / "exclusive.py").write_text(EXCLUSIVE_BENCH, encoding="utf-8")
    with service(tmp_path, None, "--plugin", tmp_path / "exclusive.py") as client:
        with instrument_lock("GPIB0::25"):
            run = client.submit(small_plan(**QUICK))
            assert client.until(
                run, lambda info: "is in use" in info["message"] and info["state"] == "queued"
            )
            assert not (tmp_path / "runs" / run).exists()
        done = client.reaches(run, "done")
        assert done["measured"] == 6 and not done["message"]


@pytest.mark.parametrize("end", ["abort", "kill"])
def test_a_run_from_the_command_line_is_aborted_or_seen_to_be_killed(tmp_path, end):
    (tmp_path / "plan.yaml").write_text(json.dumps(LONG), encoding="utf-8")
    with service(tmp_path, SLOW) as client:
        with forked.popen(BY_HAND, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
            client.until("by hand", lambda info: info.get("measured"))
            if end == "kill":
                process.kill()
            else:
                assert client.post("/api/runs/by hand/abort").status_code == 200
        info = client.reaches("by hand", "interrupted" if end == "kill" else "paused")
        assert process.returncode and info["measured"] < 12
        assert ("MAY STILL BE ON" in info["message"]) == (end == "kill")
        assert info["outputs"] == ("unconfirmed" if end == "kill" else "off")
        assert client.post("/api/runs/by hand/abort").status_code == 409
    log = (tmp_path / "runs" / "by hand" / "traffic.log").read_text(encoding="ascii")
    assert (log.rfind("gate > :OUTP OFF") > log.rindex("gate > :OUTP ON")) == (end == "abort")


def test_a_pause_after_the_last_point_holds_the_next_run(tmp_path):
    (tmp_path / "held.py").write_text(HELD_EXPORT, encoding="utf-8")
    with service(tmp_path, None, "--plugin", tmp_path / "held.py") as client:
        first = client.submit(small_plan(**QUICK | {"exports": ["held"]}))
        second = client.submit(small_plan(**QUICK))
        waiting = tmp_path / "runs" / first / "export" / "held" / "waiting"
        client.until(first, lambda info: waiting.exists() and info["outputs"] == "off")
        stopping = client.post(f"/api/runs/{first}/pause").json()
        assert stopping["stopping"] and stopping["outputs"] == "off"
        waiting.unlink()
        assert client.reaches(first, "done")["measured"] == 6
        held = client.reaches(second, "paused")
        assert held["message"] == "held, because small was stopped" and not held["measured"]
        client.post(f"/api/runs/{second}/resume")
        assert client.reaches(second, "done")["measured"] == 6


def test_a_sweep_whose_process_dies_warns_of_the_supplies(tmp_path):
    (tmp_path / "dies.py").write_text(
        "import os, labauto\nclass Dies(labauto.Guard):\n    name = 'Dies'\n"
        "    def forbid(self, device, bias): return os._exit(9) if bias.vgs else None\n"
        "@labauto.hookimpl\ndef labauto_guards(): return [Dies]\n",
        encoding="utf-8",
    )
    with service(tmp_path, None, "--plugin", tmp_path / "dies.py") as client:
        info = client.reaches(client.submit(small_plan(guards={"Dies": "flag"}, **QUICK)), "interrupted")
        assert info["measured"] == 3 and info["holds_bench"] and "MAY STILL BE ON" in info["message"]


def test_the_outputs_are_not_confirmed_off_when_a_supply_is_dead(tmp_path):
    fault = {"kind": "dead", "instrument": "drain", "at": 116}
    with service(tmp_path, {"options": {"faults": [fault]}}) as client:
        run = client.submit(LONG)
        assert client.reaches(run, "interrupted")["outputs"] == "unconfirmed"
    assert labauto.Run(tmp_path / "runs" / run).record["outputs"] == "unconfirmed"


def test_a_sweep_uses_a_calibration_that_lies_beside_the_runs(tmp_path):
    labauto.calibrate(standards("solt"), tmp_path / "runs/calibrations/monday", bench=cold_bench())
    plan = json.dumps(small_plan(frequency=None, sweep={"vgs": 0.9, "vds": 1.2}, **QUICK))
    with service(tmp_path) as client:
        assert client.get("/api/bench").json()["calibrations"] == ["monday"]
        assert client.post("/api/runs", content=plan, params={"calibration": "../monday"}).status_code == 422
        run = client.post("/api/runs", content=plan, params={"calibration": "monday"}).json()["id"]
        client.reaches(run, "done")
    assert labauto.Run(tmp_path / "runs" / run).record["calibration"]["method"] == "solt"
