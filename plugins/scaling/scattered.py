"""One device's elements at every node of the grid, from its models at scattered biases.

Each warped element is a Gaussian process in the voltages and in gm, gds and their ratio, which tell where
the threshold and the knee are. All are fitted together to the S-parameters of the models, so that elements
that trade off stay consistent.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from labauto.circuit import Circuit
from labauto.twoport import Real

from ..extraction.joint.problem import TRANSFER
from .kernel import functions
from .surface import Member, Warp, columns, linearised
from .trend import textbook_slopes

_STEPS = 6
_TRUST = 16.0  # a model is known this much better, in variance, than a law over length can follow it
_FAINT = 0.02  # of the highest gm or gds: above it, the input is a logarithm


def _inputs(volts: Real, slopes: Real | None) -> Real:
    found = list(volts.T)
    if slopes is not None:
        gm, gds = np.maximum(slopes, 0).T + 1e-12
        found += [np.arcsinh(g / (_FAINT * g.max())) for g in (gm, gds)]
        found.append(gm / (gm + gds + 0.01 * gm.max()))
        found.append(np.log(gm + gds + 0.003 * gm.max()))
        found.append(np.log((gds + 0.003 * gm.max()) / (gm + gds + 0.01 * gm.max())))
    inputs = np.array(found).T
    return (inputs - inputs.mean(axis=0)) / np.maximum(np.ptp(inputs, axis=0), 1e-3)


def _intrinsic(slopes: Real, elements: Mapping[str, Real]) -> dict[str, Real]:
    """gm and gds behind the source and drain resistances."""
    rs, rd = (float(np.median(elements.get(name, 0.0))) for name in ("rs", "rd"))
    gm, gds = slopes.T
    left = np.maximum(1 - gm * rs - gds * (rs + rd), 0.1)
    return {"gm": gm / left, "gds": gds / left}


def spread(
    circuit: Circuit, names: Sequence[str], shape: Warp, member: Member, nodes: Real, slopes: Real | None
) -> dict[str, Real]:
    """The elements at the voltages `nodes`. `slopes` has gm and gds at the member's biases, and then at those."""
    count, size = len(member.volts), len(names)
    volts, values = np.vstack([member.volts, nodes]), columns(member, names)
    own = shape.undo(values)
    if slopes is not None:
        courses = _intrinsic(slopes, member.elements)
    elif (slopes := textbook_slopes(own, names, shape, volts)) is not None:
        courses = _intrinsic(slopes, {})
    else:
        courses = {}
    # An element is its mean plus its gain times the process.
    mean, gain = np.tile(np.median(own, axis=0), (len(volts), 1)), np.ones((len(volts), size))
    for name, course in courses.items():
        if name in names:
            k = names.index(name)
            mean[:, k] = np.arcsinh(course / shape.scale[k])
            if name == "gm":  # its correction is a factor, so that a device that is off stays so
                gain[:, k] = np.tanh(2 * np.abs(mean[:, k])) + 0.02
    for k in np.flatnonzero(np.isin(names, TRANSFER) & shape.signed).tolist():
        if not values[member.cold, k].any():
            mean[volts[:, 1] == 0, k] = gain[volts[:, 1] == 0, k] = 0

    drift = (values != 0) * 1.0  # an element that was held at zero says nothing of its neighbours

    def equations(u: Real) -> tuple[Real, Real]:
        """The normal equations of the processes' values at each bias."""
        h, g, _ = linearised(circuit, names, member, shape, u)
        h = _TRUST * h + (drift[:, :, None] + 1e-6) * np.eye(size)
        g = _TRUST * g + drift * (own - u) + (h @ (u - mean[:count])[:, :, None])[:, :, 0]
        return h * gain[:count, :, None] * gain[:count, None, :], g * gain[:count]

    u, (h, g), inputs = own, equations(own), _inputs(volts, slopes)
    covariance = np.linalg.inv(h + 1e-6 * np.eye(size))
    alone, noise = (covariance @ g[:, :, None])[:, :, 0], np.einsum("nii->ni", covariance)
    every = np.array([functions(inputs, alone[:, k], noise[:, k]) for k in range(size)])
    basis = every[:, :count].transpose(1, 0, 2)  # (biases, elements, functions)
    for step in range(_STEPS):
        if step:
            h, g = equations(u)
        normal = np.vstack(
            [basis[:, k].T @ (h[:, k, :, None] * basis).reshape(count, -1) for k in range(size)]
        )
        weights = np.linalg.solve(normal + np.eye(len(normal)), np.einsum("ne,nef->ef", g, basis).ravel())
        found = mean + gain * np.einsum("enf,ef->ne", every, weights.reshape(size, -1))
        u = u + np.clip(found[:count] - u, -1, 1)
    found = np.where(shape.clipped, np.maximum(found, 0), found)
    return dict(zip(names, shape.apply(found[count:]).T[:, :, None], strict=True))
