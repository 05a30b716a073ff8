"""What one more trace would tell of some elements, from the derivatives of the fitted circuit.

The unknowns are the shared elements, the junction's at the reference bias, and that bias's own. Each other
unknown is eliminated within its trace. That undervalues a junction that several traces share, but only the
ranking and the ratios of these variances are used: their size comes from the joint fit.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from labauto import Bias
from labauto.twoport import Real

from .bias_map import from_nearest
from .progress import Progress

_FREQUENCIES = 12


class Information:
    def __init__(self, p: Progress, candidates: Sequence[int], reference: int, goals: Sequence[str]) -> None:
        models = {p.map.row[m.bias]: model.elements for m in p.traces if (model := p.fit.model(m))}
        circuit = p.state.data.circuit.only(next(iter(models.values())))
        fitted = p.map.rows(m.bias for m in p.traces if p.fit.model(m))
        unfitted = [*p.map.rows(m.bias for m in p.traces if not p.fit.model(m)), *p.pending]
        names, rows = list(circuit.elements), [*fitted, *unfitted, *candidates]
        known = np.array([[model[name] for name in names] for model in models.values()])
        values = from_nearest(p.map.inputs[list(models)], known, p.map.inputs[rows])
        sizes = np.where(np.abs(known).max(axis=0) > 0, np.abs(known).max(axis=0), 1e-30)

        trace = p.traces[0]
        omega = trace.omega[((np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES * len(trace.omega)).astype(int)]
        _, slopes = circuit.linearise(dict(zip(names, values.T[:, :, None], strict=True)), omega, names)
        slopes = np.nan_to_num(slopes.reshape(len(rows), len(names), -1)) * sizes[:, None]
        noise = np.median([m.noise for m in p.traces]) * np.sqrt(_FREQUENCIES / len(trace.omega))
        normal = (slopes @ slopes.conj().transpose(0, 2, 1)).real / max(noise, 1e-6) ** 2

        same = p.map.volts[rows] == p.map.volts[reference]
        each = np.zeros_like(normal)
        for k, own in enumerate(normal):
            kept = np.array([_is_shared(circuit.elements[name].depends_on, same[k]) for name in names])
            # Vds = 0 leaves no gain to trade against the series resistances.
            zero = np.isin(names, ("gm", "gmb", "tau")) & (p.map.volts[rows[k], 1] == 0)
            each[k][np.ix_(kept, kept)] = _eliminated(own, kept, ~kept & ~zero)

        self.goals = {name: names.index(name) for name in goals}
        self._sizes = sizes
        past, coming, self._each = np.split(each, np.cumsum([len(fitted), len(unfitted)]))
        self._normal, self._coming = np.eye(len(names)) + past.sum(axis=0), coming.sum(axis=0)
        self._candidates = list(candidates)

    def add_unfitted(self) -> None:
        """Counts in the traces that the joint fit has not seen, and the pending ones."""
        self._normal = self._normal + self._coming

    def _variances(self, normal: Real) -> dict[str, Real]:
        inverse = np.linalg.inv(normal)
        return {name: inverse[..., k, k] * self._sizes[k] ** 2 for name, k in self.goals.items()}

    def variances(self) -> dict[str, float]:
        """Of each goal, with the traces so far."""
        return {name: float(variance) for name, variance in self._variances(self._normal).items()}

    def variances_after(self, count: int) -> dict[str, float]:
        """If that many more traces were all spent on that one goal, in five stages."""
        found = {}
        for name in self.goals:
            normal = self._normal
            for _ in range(5):
                tried = normal + count / 5 * self._each
                normal = tried[self._variances(tried)[name].argmin()]
            found[name] = float(self._variances(normal)[name])
        return found

    def add_best(self, wanted: Mapping[str, float]) -> tuple[int, str]:
        """Counts in the trace that comes closest to the `wanted` variances. Gives it, and the goal it serves."""
        now, after = self.variances(), self._variances(self._normal + self._each)
        gains = np.array([(now[name] ** 2 - after[name] ** 2) / wanted[name] ** 2 for name in wanted])
        best = int(gains.sum(axis=0).argmax())
        self._normal = self._normal + self._each[best]
        return self._candidates[best], list(wanted)[int(gains[:, best].argmax())]


def _is_shared(depends_on: Sequence[str], same: Sequence[bool]) -> bool:
    return all(same[Bias._fields.index(voltage)] for voltage in depends_on)


def _eliminated(normal: Real, kept: NDArray[np.bool_], free: NDArray[np.bool_]) -> Real:
    """The Schur complement, with each free element known beforehand to about its own size."""
    across, own = normal[np.ix_(free, kept)], normal[np.ix_(free, free)] + np.eye(free.sum())
    return normal[np.ix_(kept, kept)] - across.T @ np.linalg.solve(own, across)
