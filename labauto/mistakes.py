"""Mistakes at the probe station that show in the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labauto.deembedding import Fixture
from labauto.measurement import Measurement

_SWAPPED = "ports_swapped"
_LEAST_GAIN = 0.02  # of |S12| over |S21|: more than a calibration leaves of a passive network


def swapped(m: Measurement) -> Measurement:
    """With S as if the RF cables had been exchanged. Bias and currents stay with their terminals."""
    labels = dict(m.labels)
    if not labels.pop(_SWAPPED, None):
        labels[_SWAPPED] = "yes"
    return replace(m, s=m.s[:, ::-1, ::-1], labels=labels)


def mistake_in(raw: Sequence[Measurement], fixture: Fixture) -> str:
    """Why none of one device's measurements can be trusted, with the remedy. Empty if nothing shows."""
    sound = [m for m in raw if not m.flag]
    return (_gain_backwards(sound) or _less_than_its_pads(sound, fixture)) if sound else ""


def _gain_backwards(traces: Sequence[Measurement]) -> str:
    reverse = [float(np.median(np.abs(m.s[:, 0, 1]) - np.abs(m.s[:, 1, 0]))) for m in traces]
    worst = traces[int(np.argmax(reverse))]
    if max(reverse) < max(_LEAST_GAIN, -2 * min(reverse)) or max(reverse) < 5 * worst.noise:
        return ""
    if worst.labels.get(_SWAPPED):
        return "the gain is in S12 now that the ports are swapped; extract this device without --swap-ports"
    return "the gain is in S12, so the ports look swapped; extract again with --swap-ports"


def _capacitance(m: Measurement, port: int, low: float, high: float) -> float | None:
    """None where the port conducts, as the leads' inductance then hides its capacitance."""
    band = (m.frequency >= low) & (m.frequency <= high)
    y = m.y[band, port, port] / m.omega[band]
    if not len(y) or np.median(y.imag) <= max(np.median(np.abs(y.real)), 2 * np.std(y.imag)):
        return None
    return float(np.median(y.imag))


def _less_than_its_pads(traces: Sequence[Measurement], fixture: Fixture) -> str:
    pads, traces = fixture.dummies.get("open"), [m for m in traces if fixture.applies_to(m)]
    if pads is None or not traces:
        return ""
    low = max(pads.frequency[0], traces[0].frequency[0])
    high = low + (min(pads.frequency[-1], traces[0].frequency[-1]) - low) / 3  # well below any resonance
    for port in (0, 1):
        try:
            least = _capacitance(pads, port, low, high)
            own = [c for m in traces if (c := _capacitance(m, port, low, high))]
        except np.linalg.LinAlgError:
            return ""
        # The median, since one lifted probe must not condemn the other biases.
        if least and own and np.median(own) < 0.85 * least:
            return (
                f"port {port + 1} has less capacitance than the open dummy, so the data look de-embedded "
                "already (or the dummy has other pads); if they are, extract again with --deembedding none"
            )
    return ""
