"""scikit-rf's other lumped methods, by name."""

from collections.abc import Mapping

import numpy as np

from labauto import Deembedding, Measurement, Role
from labauto.twoport import Complex, Real


class _ScikitRF(Deembedding):
    """Calls the scikit-rf class that has the subclass's name."""

    def deembed(self, frequency: Real, s: Complex, dummies: Mapping[Role, Complex]) -> Complex:
        from skrf.calibration import deembedding

        networks = {f"dummy_{role}": Measurement(frequency, dummies[role]).network for role in self.needs}
        method = getattr(deembedding, type(self).__name__)(**networks)
        return np.asarray(method.deembed(Measurement(frequency, s).network).s)


class ShortOpen(_ScikitRF):
    """Feed lines in series outside, pads in parallel inside."""

    name = "short-open"
    needs = ("short", "open")


class SplitPi(_ScikitRF):
    """A thru, split into two halves of a Π network."""

    name = "split-pi"
    needs = ("thru",)


class SplitTee(_ScikitRF):
    """A thru, split into two halves of a T network."""

    name = "split-tee"
    needs = ("thru",)


class AdmittanceCancel(_ScikitRF):
    """A thru, cancelled in Y against its mirror image. Only for symmetric devices such as lines."""

    name = "admittance-cancel"
    needs = ("thru",)


class ImpedanceCancel(_ScikitRF):
    """A thru, cancelled in Z against its mirror image. Only for symmetric devices such as lines."""

    name = "impedance-cancel"
    needs = ("thru",)
