"""rs + rd of the joint fit on random BSIM4 transistors, without and with DC sweeps of four gate lengths.

The band ends at 8 GHz, so that the traces alone leave it uncertain. The DC sweeps have 0.2 to 3 Ω of cable.
Usage: python benchmarks/dc_prior.py [processes] [first seed]
"""

import sys

import numpy as np
from random_bsim4 import transistor

import labauto
from labauto.testing import run_method


def main(count=8, first=0):
    for seed in range(first, first + count):
        cables = np.random.default_rng(seed).uniform(0.2, 3)
        data, truths = transistor(seed, 4, np.linspace(0.2e9, 8e9, 40), vds=(0, 0.6, 1.2), cables=cables)
        sweeps = [one for one in data if isinstance(one, labauto.DcSweep)]
        name = sweeps[0].device.name
        traces = [m for m in data if m not in sweeps and (m.role != "device" or m.device.name == name)]
        words = [f"seed {seed}: true {truths[0]['rs'] + truths[0]['rd']:.2f}, cables {cables:.2f}"]
        for given in (traces, traces + sweeps):
            found = run_method("joint-fit", given)
            rs, rd = found.require("rs"), found.require("rd")
            words.append(f"{rs.value + rd.value:.2f} (rs ± {rs.stderr:.2f}, rd ± {rd.stderr:.2f})")
        dc = found.require("dc_series_resistance")
        print(*words, f"prior {dc.value:.2f} ± {dc.stderr:.2f}", dc.note, dc.flag, sep="; ")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
