"""A gate of liner and fill over a row of fins, cut into slabs as Lee, Kwon and Kim (2014) cut it.

This shares no code with labauto.finfet, so that each can test the other.
"""

from typing import Annotated, Self

from pydantic import Field

from labauto import Device, InputError, Settings
from labauto.units import Length

from .channel import Positive

Size = Annotated[Length, Field(gt=0)]


class Fins(Settings):
    """sim_configs/wafers/finfet.yaml explains each value."""

    gate_height: Size
    fin_height: Size
    side_width: Size
    fin_spacing: Size
    oxide: Size
    fin_top_width: Size
    fin_bottom_width: Size
    liner: Size
    fill_resistivity: Positive
    liner_resistivity: Positive

    def of(self, device: Device) -> Self:
        """With the dimensions that the device has of its own."""
        own = self.model_copy(
            update=device.model_dump(include=set(type(self).model_fields), exclude_none=True)
        )
        room = {
            "gate_height": own.gate_height - own.fin_height,
            "fin_spacing": own.fin_spacing / 2,
            "side_width": own.side_width - (own.fin_bottom_width - own.fin_top_width) / 2,
        }
        if tight := [name for name, size in room.items() if size <= own.liner]:
            raise InputError(
                f"the simulated wafer cannot make {device.name}: its liner leaves no fill within its "
                f"{' and '.join(tight)}; give the device those dimensions too"
            )
        return own

    @property
    def perimeter(self) -> float:
        """The channel width of one fin."""
        return 2 * self.fin_height + self.fin_top_width

    def resistance(self, count: int, length: float, ends: int) -> float:
        """Of one finger over `count` fins, contacted at one of its `ends` or at both."""
        fill, liner, skin = 1 / self.fill_resistivity, 1 / self.liner_resistivity, self.liner
        foot = self.fin_bottom_width + 2 * self.oxide
        span = 2 * self.side_width + count * foot + (count - 1) * self.fin_spacing
        caps = count * (self.fin_top_width + 2 * self.oxide + 2 * skin)
        slopes = 2 * (self.fin_bottom_width - self.fin_top_width)
        gaps, walls = span - caps, 2 * count * skin
        roof = self.gate_height - self.fin_height

        # Along the finger: through the gaps, then over the fins, where fill and liner lie side by side.
        over_in_fill = (caps / (roof - skin) + count * slopes / (roof - skin / 2)) / fill
        over_in_liner = (caps + 2 * count * slopes) / (skin * liner)
        along = (gaps - slopes) / (roof * fill) + 1 / (1 / over_in_fill + 1 / over_in_liner)

        # Downwards: each layer's thickness, and the widths of fill and of liner in it.
        layers = (
            (roof - skin, span, 0.0),
            (skin, gaps, caps),
            (self.fin_height - skin, gaps, walls),
            (skin, 0.0, gaps + walls),
        )
        down = sum(depth / (filled * fill + lined * liner) for depth, filled, lined in layers)
        return (along / (3 if ends == 1 else 12) + down) / length
