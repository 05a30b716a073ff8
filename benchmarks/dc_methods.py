"""The DC methods on random BSIM4 transistors: how many values are right and unflagged, and how many wrong.

The truth is each definition, applied to the simulator's currents without noise and in steps of 2 mV.
Usage: python benchmarks/dc_methods.py [processes] [first seed]
"""

import sys
from collections import Counter, defaultdict

import numpy as np
from random_dc import BODIES, FINE, LINEAR, SUPPLY, measured, process, sweep

from labauto.testing import run_method
from labauto_plugins.extraction.dc.shift_and_ratio import Channel, shift_and_ratio

# A value is right within the larger of an absolute and a relative tolerance.
TOLERANCES = {
    "vth": (0.015, 0), "vth_cc": (0.01, 0), "gm_max": (0, 0.05), "swing": (0, 0.05), "gm_over_id": (0, 0.05),
    "dibl": (0.005, 0.1), "body_effect": (0.01, 0.1), "ion": (0, 0.02), "ioff": (0, 0.3),
}  # fmt: skip


def truths(fine, sign):
    current = sign * fine.values["id"].reshape(len(BODIES), 2, -1)
    (linear, saturated), device = current[0], fine.device

    def extrapolated(curve):
        gm = np.gradient(curve, FINE)
        return (FINE - curve / gm)[gm.argmax()] - LINEAR / 2

    def constant(curve):
        wanted = 1e-7 * device.finger_width / device.gate_length
        return np.interp(np.log(wanted), np.maximum.accumulate(np.log(abs(curve))), FINE)

    def swing(curve):
        clear = curve > 1e-14
        return 1 / np.gradient(np.log10(curve[clear]), FINE[clear]).max()

    return {
        "vth": sign * extrapolated(linear),
        "vth_cc": sign * constant(linear),
        "gm_max": np.gradient(linear, FINE).max(),
        "swing": swing(linear),
        "gm_over_id": np.log(10) / swing(saturated),
        "dibl": (constant(linear) - constant(saturated)) / (SUPPLY - LINEAR),
        "body_effect": (extrapolated(current[1, 0]) - extrapolated(linear)) / -BODIES[1],
        "ion": saturated[-1],
        "ioff": np.interp(0, FINE, saturated),
    }


def figures(count=30, first=0):
    tallies = defaultdict(Counter)
    for seed in range(first, first + count):
        rng, (card, sign, outside) = np.random.default_rng(seed), process(seed)
        fine = sweep(card, sign, outside, float(np.exp(rng.uniform(np.log(100e-9), np.log(5e-6)))))
        true = truths(fine, sign)
        benches = [("good", step, 1e-13, 2e-4, -0.4) for step in (0.01, 0.02, 0.05)]
        for _ in range(6):
            poor = rng.choice([0.01, 0.05, 0.1, 0.2]), 10 ** rng.uniform(-12, -6), 10 ** rng.uniform(-4, -2.3)
            benches.append(("poor", *poor, rng.choice([-0.4, 0, 0, 0.4])))
        for quality, *bench in benches:
            data = measured(fine, rng, *bench)
            found = {}
            for method in ("dc-threshold", "dc-subthreshold", "dc-on-off"):
                for r in run_method(method, data).results:
                    found.setdefault(r.parameter, r)
            for name, (absolute, relative) in TOLERANCES.items():
                r, tally = found.get(name), tallies[quality, name]
                if not r or r.flag:
                    tally["flagged"] += 1
                    continue
                right = abs(r.value - true[name]) <= max(absolute, relative * abs(true[name]))
                tally["right" if right else "wrong"] += 1
                tally["within 3 errors"] += abs(r.value - true[name]) <= 3 * (r.stderr or 0)
                if not right:
                    print(f"  seed {seed}, {np.array(bench)}: {name} {r.value:.4g}, not {true[name]:.4g}")
    for (quality, name), tally in tallies.items():
        show(f"{quality} bench, {name}", tally)


def series(count=30, first=0):
    """The truth is the resistance outside the transistor and its rdsw, and twice its lint."""
    kinds = {
        "plain": {},
        "halo": {"lpe0": 1.2e-7},
        "halo, slower if short": {"lpe0": 1.2e-7, "up": 0.3, "lp": 2e-7},
    }
    for kind, changes in kinds.items():
        tallies = defaultdict(Counter)
        for seed in range(first, first + count):
            rng, (card, sign, outside) = np.random.default_rng(seed), process(seed, **changes)
            fine = [sweep(card, sign, outside, nm * 1e-9, bodies=[0]) for nm in (130, 180, 300, 600, 1200)]
            data = [measured(own, rng, rng.choice([0.02, 0.05]), 1e-12, 1e-4) for own in fine]
            found = shift_and_ratio(Channel.of(own.device, [own]) for own in data)
            rsd = (outside + card["rdsw"] * 1e-6) / 10e-6
            for r, true, tolerance in ((found.rsd, rsd, 0.2 * rsd), (found.delta_l, 2 * card["lint"], 15e-9)):
                verdict = "flagged" if r.flag else "right" if abs(r.value - true) <= tolerance else "wrong"
                tallies[r.parameter][verdict] += 1
                tallies[r.parameter]["within 3 errors"] += not r.flag and abs(r.value - true) <= 3 * r.stderr
                if verdict == "wrong":
                    print(f"  seed {seed}: {r.parameter} {r.value:.3g} ± {r.stderr:.2g}, not {true:.3g}")
        for name, tally in tallies.items():
            show(f"{kind}, {name}", tally)


def show(title, tally):
    print(
        f"{title:32}", *(f"{tally[key]:4d} {key}" for key in ("right", "flagged", "wrong", "within 3 errors"))
    )


if __name__ == "__main__":
    figures(*map(int, sys.argv[1:]))
    series(*map(int, sys.argv[1:]))
