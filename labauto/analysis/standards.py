"""What a run's check standard, and its calibration, say of the errors in one device's traces."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from labauto.data.calibration import Calibration, Doubt
from labauto.data.deviations import allowed_error, envelope, from_kind
from labauto.data.measurement import Measurement
from labauto.data.results import Check, is_repeated
from labauto.kit import FROM_TRACES
from labauto.twoport import Real
from labauto.units import format_quantity

# Of S. Below it a standard has only landed anew; at twice this, errors no longer move the elements linearly.
_MOST_DRIFT = 0.015
_REMEDY = "Calibrate again, and measure again; or apply a better calibration with extract --calibration"


def _around(standards: Sequence[Measurement], traces: Sequence[Measurement]) -> list[Measurement]:
    """Those from before the device's dummies to the first after its last trace."""
    own = [m for m in standards if m.labels.get("dummies") == traces[0].labels.get("dummies") and not m.flag]
    last = max(m.number for m in traces)
    return [m for m in own if m.number < last] + [m for m in own if m.number > last][:1]


def _stale(m: Measurement) -> Real:
    kind: Any = m.labels.get("kind")
    delay = float(m.labels["delay"]) if "delay" in m.labels else None
    return envelope(m.frequency, from_kind(m.frequency, m.s, kind, delay))


def calibration_doubt(
    calibration: Calibration | None, standards: Sequence[Measurement], traces: Sequence[Measurement]
) -> tuple[Doubt | None, list[Check]]:
    """`traces` are one device's."""
    if not traces:
        return None, []
    around, f = _around(standards, traces), traces[0].frequency
    steady = drift = np.zeros(len(f))
    if calibration and calibration.error is not None:
        steady = np.interp(f, calibration.frequency, calibration.error)
    faults = [check for check in calibration.checks if check.concerns] if calibration else []
    faults += [_missed(m) for m in standards if m.flag and not is_repeated(m.flag)][:1]
    if not around:
        return (Doubt(f, steady, drift) if calibration else None), faults
    first, *later = around
    stale = _stale(first)
    moved = np.max([0 * stale, *(envelope(first.frequency, m.s - first.s) for m in later)], axis=0)
    doubt = Doubt(
        f, np.maximum(steady, np.interp(f, first.frequency, stale)), np.interp(f, first.frequency, moved)
    )
    closed = around[-1].number > max(m.number for m in traces)
    # A standard that repeats says nothing of the traces after it, nor of those before the first.
    spans = closed and first.number < min(m.number for m in traces)
    told = spans or moved.max() > _MOST_DRIFT
    return doubt, [*faults, *_checks(first, stale, moved if told else None)]


def _missed(m: Measurement) -> Check:
    message = f"the check standard {m.device.name} is left out: {m.flag}"
    remedy = "Check its site, and measure it again with resume --flagged"
    return Check("no-contact", "doubtful", message, remedy=remedy, about="data")


def _checks(first: Measurement, stale: Real, moved: Real | None) -> Iterator[Check]:
    site, f, limit = first.device.name, first.frequency, allowed_error(first.frequency)
    k = int(np.argmax(stale / limit))
    near = format_quantity(float(f[k]), "Hz", 2)
    if stale[k] > limit[k]:
        message = f"the calibration is stale: the standard {site} is off by {stale[k]:.3f} near {near}"
        yield _fault("calibration-stale", message, stale[k], limit[k], flags=True)
    elif "kind" not in first.labels:
        message = (
            f"the standard {site} has no kind, so a calibration that was stale from the start may not show"
        )
        yield Check("calibration-stale", "good", message, about="assumption")
    else:
        yield Check(
            "calibration-stale", "good", f"the standard {site} is within {stale.max():.3f}", about="data"
        )
    if moved is None:
        return
    if (most := float(moved.max())) > _MOST_DRIFT:
        message = (
            f"the calibration drifts, whatever the device does: the standard {site} has moved by {most:.3f}"
        )
        yield _fault("calibration-drift", message, most, _MOST_DRIFT, flags=most > 2 * _MOST_DRIFT)
    else:
        message = (
            f"the standard {site} repeats to {most:.4f}, so any larger drift is the device's or its contacts'"
        )
        yield Check("calibration-drift", "good", message, value=most, limit=_MOST_DRIFT, about="data")


def _fault(name: str, message: str, value: float, limit: float, flags: bool) -> Check:
    concerns = FROM_TRACES if flags else ()
    return Check(
        name, "doubtful", message, remedy=_REMEDY, value=value, limit=limit, about="data", concerns=concerns
    )
