"""Brings a run's results and exports up to date with the measurements in its store."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from labauto import analysis
from labauto.analysis import EXPORT_FOLDER, DeviceReport
from labauto.calling import attempt
from labauto.csvfiles import RESULT_COLUMNS, RESULTS_NAME, write_index, write_table
from labauto.exporting import IndexRow, RunExporter
from labauto.findings import Findings
from labauto.measurement import Measurement, Role
from labauto.pipeline import Pipeline
from labauto.results import Outcome
from labauto.runs import Run
from labauto.store import Store
from labauto.summary import summarise


class Analyst:
    def __init__(self, store: Store, pipeline: Pipeline) -> None:
        self.store, self.pipeline = store, pipeline
        self.run = Run(store.folder)
        self.run._pipeline = pipeline
        self._simulated = self.run.simulated
        self._index: dict[str, dict[str, list[IndexRow]]] = defaultdict(dict)

    def _dummies(self) -> dict[Role, Measurement]:
        return {dummy.role: dummy for dummy in self.store.dummies()}

    def measurement(self, raw: Measurement) -> None:
        """Run the methods that need nothing but this measurement."""
        data, _ = analysis.prepare(self.pipeline, [raw], self._dummies())
        self.store.put(analysis.extract_device(self.pipeline, data, immediate_only=True))

    def device(self, name: str, *, final: bool = True, extract: bool = True) -> None:
        """Analyse one device, and export it."""
        raw = self.store.measurements(name)
        data, report = analysis.prepare(self.pipeline, raw, self._dummies(), self.store.twins(name))
        data = replace(data, final=final)
        if extract:
            self.store.forget_flagged(name)
            self.store.put(analysis.extract_device(self.pipeline, data, self.store.outcomes(name)))
        findings = self.run.findings(name)
        analysis.export_device(self.pipeline, data, findings, report, self.store.folder, self._simulated)
        self._keep(name, report)
        self.store.set_summary(name, asdict(summarise(raw, findings)))

    def _keep(self, name: str, report: DeviceReport) -> None:
        self.store.put(report.outcomes)
        for warning in sorted(report.warnings):
            self.store.note("warning", warning)
        for exporter, rows in report.index.items():
            # A point that has been flagged since must not leave its model behind.
            folder = self.store.folder / EXPORT_FOLDER / exporter
            for file in {row.get("file") for row in self._index[exporter].get(name, ())} - {
                row.get("file") for row in rows
            }:
                if (folder / str(file)).parent == folder:
                    (folder / str(file)).unlink(missing_ok=True)
            self._index[exporter][name] = rows

    def whole_run(self, *, extract: bool = True, final: bool = True) -> None:
        """Run-scope methods, then the tables, then run-scope exports."""
        done: list[Outcome] = []
        for method in self.pipeline.methods:
            if extract and method.scope == "run":
                findings = analysis.visible(self.pipeline, method, done)
                done.append(analysis.call(self.pipeline, method, self.run, findings))
        self.store.put(done)
        if extract:
            self.store.set(headline_results=self._headlines(done))
        self.store.put([attempt(Outcome("export tables"), self._write_tables)])
        findings = Findings(self.store.outcomes("", curves=True), self.store.get("priorities"))
        # The report lists the other exports, so those that run only once come last.
        for exporter in sorted(
            self.pipeline.exporters, key=lambda exporter: not getattr(exporter, "live", True)
        ):
            if issubclass(exporter, RunExporter) and (final or exporter.live):
                arguments = (self.run, findings, self.store.folder, self._simulated)
                self.store.put([analysis.export(self.pipeline, exporter, *arguments)[0]])
            with suppress(OSError):
                (self.store.folder / EXPORT_FOLDER / exporter.name).rmdir()  # only if it stayed empty

    def _headlines(self, outcomes: list[Outcome]) -> list[dict[str, Any]]:
        """The run-scope results that their methods put forward. Of those for one device, only the flagged."""
        methods = self.pipeline.registry.methods
        found = [r for o in outcomes for r in o.results if r.parameter in methods[o.plugin].headline]
        return [{k: v for k, v in vars(r).items() if k != "bias"} for r in found if r.flag or not r.device][
            :200
        ]

    def _write_tables(self) -> None:
        devices = self.store.devices()
        for exporter, by_device in self._index.items():
            if rows := [row for name in devices for row in by_device.get(name, ())]:
                write_index(self.store.folder / EXPORT_FOLDER / exporter, rows)
        write_table(self.store.folder / RESULTS_NAME, RESULT_COLUMNS, self.run._rows())
