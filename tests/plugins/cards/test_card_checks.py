"""Each check fails on the fault that it is for, in a made-up transistor."""

from dataclasses import replace

import numpy as np
import pytest

from labauto import Card
from labauto.compact import CompactModel, OperatingPoints
from labauto_plugins.cards.mos import checks

RANGES = {
    "gate_length": (1e-7, 1e-6),
    "finger_width": (1e-6, 1e-6),
    "fingers": (1, 1),
    "temperature": (300, 300),
}


def bump(volts, at, width=0.04):
    return np.tanh((volts - at) / width)


# What each fault multiplies the current by, from Vgs, Vds and the device.
FAULTS = {
    "gm_positive": lambda g, d, device: 1 - 0.4 * bump(g, 1.0),
    "gds_positive": lambda g, d, device: 1 - 0.2 * abs(d),
    "gm_smooth": lambda g, d, device: 1 + np.maximum(g - 0.9, 0),
    "gds_smooth": lambda g, d, device: 1 + 0.2 * np.maximum(abs(d) - 0.9, 0),
    "gm_monotonic": lambda g, d, device: 1 + 0.1 * bump(g, 0.8),
    "gds_monotonic": lambda g, d, device: 1 + 0.01 * bump(abs(d), 0.9),
    "gm_id_monotonic": lambda g, d, device: 1 + 0.2 * bump(g, 0.9),
    "symmetry": lambda g, d, device: 1 + 0.02 * d,
    "beyond_bias": lambda g, d, device: 1 - 3 * np.maximum(abs(d) - 1.21, 0),
    "beyond_size": lambda g, d, device: 3 if device.gate_length < 0.95e-7 else 1,
    "beyond_temperature": lambda g, d, device: 3 if device.temperature > 310 else 1,
}


class MadeUp(CompactModel):
    name = "made-up"

    def __init__(self, fault):
        self.fault = fault

    def parameters(self, process):
        return []

    def netlist(self, card):
        return []

    def evaluate(self, cards, points, time_limit):
        return [[self._at(own, 1 if cards[0].polarity == "n" else -1) for own in points]]

    def _at(self, points, sign):
        (g, d, _), device = sign * points.volts.T, points.device
        forward, reverse = (np.logaddexp(0, (g - end - 0.4) / 0.07) ** 2 for end in (0, d))
        current = 1e-6 * device.finger_width / device.gate_length * (forward - reverse) * (1 + 0.1 * abs(d))
        current = current * FAULTS.get(self.fault, lambda *_: 1)(g, d, device) + 1e-8 * (
            self.fault == "zero_current"
        )
        matrices = np.tile(np.eye(3), (len(g), 1, 1))
        charge = matrices * [1, -1 if self.fault == "capacitance_positive" else 1, 1]
        return OperatingPoints(np.outer(sign * current, [0, 1, 0]), 1e-4 * matrices, 1e-15 * charge)


def failed(fault, polarity):
    ends = (0, 1.2) if polarity == "n" else (-1.2, 0)
    card = Card(
        "made-up",
        polarity,
        {},
        network={"diffusion": 3e-7},
        ranges=RANGES | {"vgs": ends, "vds": ends, "vbs": (0, 0)},
    )
    return {c.name.replace("-", "_"): c for c in checks.check(MadeUp(fault), card, 1) if c.status != "good"}


@pytest.mark.parametrize("polarity", "np")
def test_a_sound_transistor_passes(polarity):
    assert failed("", polarity) == {}


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize("fault", sorted({*FAULTS, *(rule.name.replace("-", "_") for rule in checks.RULES)}))
def test_a_check_fails_and_says_where(fault, polarity):
    found = failed(fault, polarity)
    assert " at l " in found[fault].message
    assert not fault.startswith("beyond") or list(found) == [fault]


def test_a_depletion_devices_output_curves_stay_within_its_range():
    class Depleted(MadeUp):
        def _at(self, points, sign):
            return super()._at(replace(points, volts=points.volts + np.array([3.4, 0, 0])), sign)

    ranges = RANGES | {"vgs": (-4, -1), "vds": (0, 1.2), "vbs": (0, 0)}
    card = Card("made-up", "n", {}, network={"diffusion": 3e-7}, ranges=ranges)
    corner = checks.Grid(Depleted(""), card, 1, ranges).corners()[0]
    assert [line.volts[0, 0] for line in corner.output] == pytest.approx([-3, -2, -1])
