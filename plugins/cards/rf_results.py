"""What the traces say about a finished card."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import median

from labauto import Card, Result
from labauto.kit import Flag

from .rf_network import PADS, present
from .structures import Structure

FitErrors = Mapping[Structure, Sequence[float]]

_POOR = 0.05  # as for the joint fit
_FEW_BIASES = 4


def described(card: Card, errors: FitErrors) -> Card:
    """With its band, and with what its user must know."""
    if not (fitted := [s for s in errors if s.device.name in card.devices]):
        return card
    traces = [m for s in fitted for m in s.traces]
    band = float(min(m.frequency[0] for m in traces)), float(max(m.frequency[-1] for m in traces))
    flags, notes = [card.flag], list(card.notes)
    if (typical := _median(card, errors)) > _POOR:
        flags.append(f"{Flag.POOR_FIT}: its median fit error is {100 * typical:.2g} %")
    if hemts := [s.device.name for s in fitted if any(m.circuit.startswith("hemt") for m in s.models)]:
        flags.append(f"the traces of {', '.join(hemts)} suit a HEMT's circuit, and this is a MOSFET's model")
    if present(card.network).keys() & PADS:
        notes.append("The traces were not de-embedded, so the network includes any pads and feed lines")
    sizes = {"gate_length": "gate length", "finger_width": "finger width", "fingers": "number of fingers"}
    if single := [text for key, text in sizes.items() if len({getattr(s.device, key) for s in fitted}) == 1]:
        notes.append(f"The RF network's change with {', '.join(single)} is assumed, and was not measured")
    counts = [len({round(m.bias[k] or 0.0, 3) for m in traces}) for k in (0, 1)]
    if min(counts) < _FEW_BIASES:
        notes.append(
            f"The traces have only {counts[0]} Vgs and {counts[1]} Vds, "
            "so the capacitances at other biases rest on the model's equations"
        )
    return replace(
        card, ranges={**card.ranges, "frequency": band}, flag="; ".join(filter(None, flags)), notes=notes
    )


def _median(card: Card, errors: FitErrors) -> float:
    return median(error for s, own in errors.items() if s.device.name in card.devices for error in own)


def results(card: Card, errors: FitErrors, which: str) -> Iterator[Result]:
    for s, own in errors.items():
        note = "" if s.device.name in card.devices else "left out of the fit"
        for m, error in zip(s.traces, own, strict=True):
            flag = Flag.POOR_FIT.value * (error > _POOR)
            yield Result("fit_error", error, flag=flag, note=note, device=s.device.name).at(m)
    if count := sum(len(own) for s, own in errors.items() if s.device.name in card.devices):
        yield Result("median_fit_error", _median(card, errors), flag=card.flag, note=f"{which}{count} traces")
