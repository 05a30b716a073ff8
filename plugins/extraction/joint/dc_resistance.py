"""What the DC sweeps of several gate lengths say about the circuit's rs + rd.

The DC resistance is the part that does not follow the gate. It holds three things. The probes, cables and feed
lines have been calibrated out of the traces. Contacts, wiring and diffusion are rs + rd. A little more lies under
the gate's overlap, where the circuit counts it with the channel.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby

import numpy as np

from labauto import DeviceData, Measurement, NotApplicable, Result
from labauto.units import format_estimate, format_quantity

from ..dc.shift_and_ratio import Channel, shift_and_ratio
from ..shared.cold_channel import cold_biases, resistance

_UNDER_THE_GATE = (0.1, 0.15)  # as a share of the transistor's own resistance, and how far that may be off
_CONTACT = 0.1  # ohms, by which the probes' contact changes from one device to the next


def from_dc(data: DeviceData, traces: Sequence[Measurement], leads: float | None) -> Result | None:
    """rs + rd, if the run has the lengths for it. `leads` is the probes' and cables' share, if it is known."""
    channels = []
    for device, sweeps in groupby([*data.dc, *data.other_lengths], lambda sweep: sweep.device):
        with suppress(NotApplicable):
            channels.append(Channel.of(device, list(sweeps)))
    try:
        total = shift_and_ratio(channels).rsd
    except NotApplicable:
        return None
    note = f"{format_estimate(total.value, total.stderr or 0, 'Ohm')} at DC"
    own = next((one for one in channels if one.device.name == data.device.name), None)
    if leads is not None:
        outside, error = leads, _CONTACT
        note += f", less the given {format_quantity(leads, 'Ohm')} of probes and cables"
    elif own and (measured := _leads(own, traces)):
        outside, error = measured
        note += f", less {format_estimate(outside, error, 'Ohm')} that the traces at Vds = 0 do not have"
    else:  # any share is as likely as any other
        outside, error = total.value / 2, total.value / np.sqrt(12)
        note += ", of which the probes' and cables' share is not known"
    inside, (share, doubt) = total.value - outside, _UNDER_THE_GATE
    stderr = float(np.linalg.norm([total.stderr or 0, error, doubt * inside]))
    found = Result("dc_series_resistance", (1 - share) * inside, "Ohm", stderr=stderr, note=note)
    return found.flagged(total.flag).flagged("the probes and cables leave nothing" * bool(inside <= 0))


def _leads(channel: Channel, traces: Sequence[Measurement]) -> tuple[float, float] | None:
    """By how much the open channel's resistance is higher at DC than in a de-embedded trace."""
    curve, top = channel.curve, channel.overdrive[-1]
    # Half the drain's voltage comes off the gate's.
    overdrives = {
        m: curve.sign * (m.bias.vgs or 0) + curve.vds / 2 - channel.onset
        for m in cold_biases(traces)[1]
        if (m.bias.vbs or 0) == curve.bias.vbs
    }
    if not (within := [m for m, volts in overdrives.items() if 0.5 * top < volts <= top + curve.vds]):
        return None
    m = max(within, key=overdrives.__getitem__)
    (rf, error), (dc, beside) = (
        resistance(m, 1, 1),
        channel.resistance(overdrives[m] - np.array([0, curve.vds])),
    )
    # Body effect and velocity saturation add to the DC value about what a drop of Vds at the gate would.
    return float(dc - rf), float(np.linalg.norm([error, beside - dc, _CONTACT]))
