"""What a person wants to know first about a run."""

from dataclasses import dataclass
from statistics import median

from labauto.measurement import Device
from labauto.results import Result
from labauto.runs import Run
from labauto.store import Store


@dataclass(frozen=True)
class DeviceSummary:
    device: Device
    points: int
    flagged_points: int
    ft: Result | None
    """The highest that is not flagged. `fmax` likewise."""
    fmax: Result | None
    source: str
    """The method that gave the final model."""
    median_error: float | None
    worst_error: float | None
    poor: int
    """At how many biases the fit error is flagged."""
    circuit: str
    doubtful: tuple[str, ...]
    """The elements of the final model that are flagged at every bias."""


def headlines(run: Run) -> list[Result]:
    """The run-scope results that their methods put forward. Of those for one device, only the flagged."""
    wanted = run.record.get("headlines", {})
    return [
        r
        for r in run.findings().results
        if r.parameter in wanted.get(r.method, ()) and (r.flag or not r.device)
    ]


def summarise(run: Run, device: Device) -> DeviceSummary:
    findings = run.findings(device.name)
    source = findings.models[0].method if findings.models else ""
    own = [r for r in findings.results if r.method == source]
    errors = [r.value for r in own if r.parameter == "fit_error"]
    models = [m for m in findings.models if m.method == source]
    trusted = {name for m in models for name in m.elements if name not in m.flags}
    doubtful = dict.fromkeys(name for m in models for name in m.elements if name not in trusted)

    poor = sum(r.parameter == "fit_error" and bool(r.flag) for r in own)
    circuit = models[0].circuit if models else ""

    def peak(parameter: str) -> Result | None:
        sound = [r for r in findings.results if r.parameter == parameter and not r.flag]
        return max(sound, key=lambda r: r.value, default=None)

    with Store.open(run.folder) as store:
        counts = store.count(device.name), store.count(device.name, flagged=True)
    middle, worst = (median(errors), max(errors)) if errors else (None, None)
    return DeviceSummary(
        device, *counts, peak("ft"), peak("fmax"), source, middle, worst, poor, circuit, tuple(doubtful)
    )
