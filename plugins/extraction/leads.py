"""What the methods for series parasitics share."""

from collections.abc import Callable, Sequence

from labauto import Measurement, Result
from labauto.twoport import Complex, Real, propagate, s_to_z

from .doubts import Estimates, judged
from .fitting import combine

ARMS: dict[str, tuple[str, Callable[[Complex], Complex]]] = {
    "g": ("Z11 − Z12", lambda z: z[..., 0, 0] - z[..., 0, 1]),
    "d": ("Z22 − Z12", lambda z: z[..., 1, 1] - z[..., 0, 1]),
    "s": ("Z12", lambda z: z[..., 0, 1]),
}
"""The arms of the two-port's T equivalent. Each holds one lead."""


def arm(m: Measurement, terminal: str) -> tuple[Complex, Real]:
    """One arm's impedance, and its noise, which is large where S is near 1."""
    pick = ARMS[terminal][1]
    return pick(m.z), propagate(lambda s: pick(s_to_z(s)), m.s, m.noise)


def shared(per_bias: Sequence[Estimates], note: str) -> list[Result]:
    """One result an element. A lead does not change with bias, so estimates that do are flagged."""
    results = []
    for name in per_bias[0]:
        pairs = [estimates[name] for estimates in per_bias]
        value, stderr = combine(*zip(*pairs, strict=True))
        drifts = any(abs(v - value) > max(4 * e, 0.1 * abs(value)) for v, e in pairs)
        results.append(judged(name, value, stderr, note=note).flagged("changes with bias" if drifts else ""))
    return results
