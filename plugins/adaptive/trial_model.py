"""The scalable model of one device, built during its sweep by the methods that will build the exported one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace
from typing import cast

import numpy as np

from labauto import DeviceData, Finding, Findings, Law, Model, Result, Run, ScalableModel
from labauto.twoport import Complex, Real

from ..scaling.common_circuit import CommonCircuit
from ..scaling.elements import ElementScaling
from ..scaling.substrate import SubstrateScaling

_BATCH = 256  # biases that are solved at once


def _as_stored(found: Finding, method: str) -> Finding:
    if isinstance(found, Law):
        found = replace(found, ranges={name: (float(a), float(b)) for name, (a, b) in found.ranges.items()})
    return replace(found, method=method)


def trial_model(data: DeviceData, fit: Findings) -> Callable[[Real, Real], Complex] | None:
    """Its S for rows of Vgs, Vds and Vbs, at some angular frequencies. None if no model can be built."""
    run = SimpleNamespace(
        circuit=data.circuit,
        devices={data.device.name: data.device.model_copy(update={"twin_of": None})},
        device=lambda _: data,
        findings=lambda _: fit,
        record={"analysis": {"options": {}}},
    )
    so_far = Findings()
    for method in (CommonCircuit, SubstrateScaling, ElementScaling):
        # A method that fails is reported by the run's own analysis, and is no reason to stop steering.
        with suppress(Exception):
            found = [_as_stored(one, method.name) for one in method(None, so_far).extract(cast(Run, run))]
            earlier, so_far = so_far, Findings()
            for name, kind in (("results", Result), ("models", Model), ("laws", Law)):
                setattr(so_far, name, getattr(earlier, name) + [f for f in found if isinstance(f, kind)])
    if not any(law.method == ElementScaling.name for law in so_far.laws):
        return None
    model = ScalableModel.of(so_far.laws)

    def batch(volts: Real, omega: Real) -> Complex:
        vgs, vds, vbs = volts.T[:, :, None]
        s = data.circuit.s(model.at(warn=False, vgs=vgs, vds=vds, vbs=vbs), omega)
        return np.broadcast_to(s, (len(volts), len(omega), 2, 2))

    return lambda volts, omega: np.concatenate(
        [batch(volts[start : start + _BATCH], omega) for start in range(0, len(volts), _BATCH)]
    )
