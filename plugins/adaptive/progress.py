"""What is known of the device that is being measured, as both goals need it."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labauto import Bias, DeviceData, Findings, Measurement, SweepState
from labauto.kit import Flag
from labauto.twoport import Real

from .bias_map import BiasMap, distances
from .gaussian_process import GaussianProcess, usual_settings
from .trial_model import trial_model

_FREQUENCIES = 24
_TEACHERS = 3
_LEAST_TO_TEACH = 10


def percent(fraction: float) -> str:
    return f"{float(f'{100 * fraction:.2g}'):g} %"


def _spots(m: Measurement) -> list[int]:
    return np.linspace(0, len(m.s) - 1, _FREQUENCIES).round().astype(int).tolist()


def as_rows(traces: Sequence[Measurement]) -> Real:
    """Each trace at a few of its frequencies, as real numbers."""
    return np.array([m.s[_spots(m)].ravel() for m in traces]).view(float)


def _analysed(state: SweepState, volts: Real | None) -> tuple[Findings, Real | None]:
    """The joint fit, and the scalable model's traces at `volts`, as rows."""
    fit, first = state.analyse("joint-fit"), state.data.measurements[0]
    with np.errstate(all="ignore"):
        if volts is None or not fit.models or not (model := trial_model(state.data, fit)):
            return fit, None
        rows = model(volts, first.omega[_spots(first)]).reshape(len(volts), -1).view(float)
    return fit, rows if np.isfinite(rows).all() else None


def noise_error(m: Measurement) -> float:
    """The fit error that the trace's noise alone causes."""
    return float(m.noise * np.sqrt(2 * m.s.size) / np.linalg.norm(m.s))


def _biases(state: SweepState) -> dict[Bias, None]:
    tried = [m.bias for m in (*state.data.measurements, *state.data.flagged)]
    return dict.fromkeys([*state.allowed, *tried, *state.pending])


def _process_of(data: DeviceData) -> GaussianProcess:
    biases = BiasMap((m.bias for m in data.measurements), data.dc)
    rows, usual = biases.rows(m.bias for m in data.measurements), usual_settings(biases)
    none = np.zeros((len(biases.inputs), 0))
    process = GaussianProcess(biases.inputs, none, usual, rows, as_rows(data.measurements))
    return replace(process, settings=process.likeliest_settings(usual))


class Progress:
    """`update` brings it up to date at each call of the chooser."""

    def __init__(self, state: SweepState) -> None:
        self._device = state.data.device.name
        self._teachers = [
            _process_of(data)
            for data in [d for d in state.earlier if len(d.measurements) >= _LEAST_TO_TEACH][-_TEACHERS:]
        ]
        self._running: Future[tuple[Findings, Real | None]] | None = None
        self.fit = Findings()
        """The latest joint fit's."""
        self.modelled: Real | None = None
        """The scalable model's traces at every row, if they were asked for with that fit."""
        self.fitted_count = 0
        """How many traces the latest joint fit was started with."""
        self.map = BiasMap(_biases(state), state.data.dc)
        shapes = [teacher.main_shapes(self.map.inputs) for teacher in self._teachers]
        self._shapes = np.hstack([np.zeros((len(self.map.inputs), 0)), *shapes]) / np.sqrt(len(shapes) or 1)
        self._usual = np.mean([usual_settings(self.map), *(t.settings for t in self._teachers)], axis=0)
        self._settings = self._usual

    def covers(self, state: SweepState) -> bool:
        """Whether `state` is a later one of the same sweep."""
        return state.data.device.name == self._device and self.map.row.keys() >= _biases(state).keys()

    def update(self, state: SweepState) -> None:
        self.state, every = state, sorted(state.data.measurements, key=lambda m: m.number)
        odd = {
            model.measurement for model in self.fit.models if Flag.OUTLIER in model.flag_kinds("fit_error")
        }
        self.traces = [m for m in every if m.number not in odd]
        self.measured = self.map.rows(m.bias for m in self.traces)
        bad = self.map.rows(m.bias for m in (*state.data.flagged, *every))
        flagged = sorted(set(bad) - set(self.measured))
        self.pending, self.allowed = self.map.rows(state.pending), self.map.rows(dict.fromkeys(state.allowed))
        self.tried = {*self.measured, *flagged, *self.pending}
        avoided = self._among_flagged(flagged)
        self.avoided = [k for k in self.allowed if avoided[k] and k not in self.tried]
        """The rows that are given up, because the traces around them are flagged."""
        self.free = [k for k in self.allowed if not avoided[k] and k not in self.tried]
        if self.traces:
            values = as_rows(self.traces)
            process = GaussianProcess(self.map.inputs, self._shapes, self._settings, self.measured, values)
            self._settings = process.likeliest_settings(self._usual)
            self.process = replace(process, settings=self._settings)

    def _among_flagged(self, flagged: Sequence[int]) -> NDArray[np.bool_]:
        """One flagged trace may be chance, so its neighbour is tried. Two of the nearest three are a region."""
        if len(flagged) < 2:
            return np.zeros(len(self.map.inputs), dtype=bool)
        tried = [*flagged, *sorted(set(self.measured))]
        bad = distances(self.map.place, self.map.place[tried]).argsort(axis=1)[:, :3] < len(flagged)
        return bad[:, 0] & bad[:, 1:].any(axis=1)

    def start_fit(self, scalable: bool = False) -> None:
        """In a thread, since it takes seconds, and the instruments need their next biases meanwhile."""
        if scalable or self.fitted_count < len(self.state.data.measurements):
            self.collect_fit()
            pool, self.fitted_count = ThreadPoolExecutor(1), len(self.state.data.measurements)
            self._running = pool.submit(_analysed, self.state, self.map.volts if scalable else None)
            pool.shutdown(wait=False)

    def collect_fit(self) -> None:
        """Waits for it if need be, so that the choices do not depend on the computer's speed."""
        if self._running:
            (self.fit, self.modelled), self._running = self._running.result(), None
            self.update(self.state)
