"""Open, short and open-short. Written out, because the joint fit calls them many times a measurement."""

from collections.abc import Mapping

from labauto import Deembedding, Role
from labauto.twoport import Complex, Real, invert, s_to_y, s_to_z, y_to_s, z_to_s


class OpenShort(Deembedding):
    """Pads in parallel outside, feed lines in series inside.

        Y = [(Ydut − Yopen)⁻¹ − (Yshort − Yopen)⁻¹]⁻¹

    Holds while the feed lines are much shorter than a wavelength.
    """

    name = "open-short"
    needs = ("open", "short")

    def deembed(self, frequency: Real, s: Complex, dummies: Mapping[Role, Complex]) -> Complex:
        pads = s_to_y(dummies["open"])
        return z_to_s(invert(s_to_y(s) - pads) - invert(s_to_y(dummies["short"]) - pads))


class Open(Deembedding):
    """Pads in parallel only: Y = Ydut − Yopen."""

    name = "open"
    needs = ("open",)

    def deembed(self, frequency: Real, s: Complex, dummies: Mapping[Role, Complex]) -> Complex:
        return y_to_s(s_to_y(s) - s_to_y(dummies["open"]))


class Short(Deembedding):
    """Feed lines in series only: Z = Zdut − Zshort."""

    name = "short"
    needs = ("short",)

    def deembed(self, frequency: Real, s: Complex, dummies: Mapping[Role, Complex]) -> Complex:
        return z_to_s(s_to_z(s) - s_to_z(dummies["short"]))
