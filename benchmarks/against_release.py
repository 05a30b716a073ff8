"""Wall time beside an earlier release, and how time and memory grow with the number of biases.

    python benchmarks/against_release.py RELEASE/bin/labauto DATA

RELEASE is an environment with version 0.2.0, and DATA holds the sets named below.
Run it on an idle Linux or macOS machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import random_bsim4

OURS = [sys.executable, "-m", "labauto"]
# The most that each job may take, over the release's time.
TARGETS = {
    "psp-nmos": 0.5,
    "gan-dense": 0.5,
    "chalmers-fet": 1.0,
    "demo": 1.0,
    "bsim4-nmos": 1.1,
    "ihp-nmos-dc": 1.1,
}


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float
    """The peak of the largest process."""


def cost(command):
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        process = subprocess.Popen([*command, "--out", Path(scratch, "run")], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} ended with status {process.returncode}")
    return Cost(
        wall,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    )


def side_by_side(commands, repeats):
    """The median cost of each. They take turns, so that a busy moment hits them alike."""
    rounds = [[cost(command) for command in commands] for _ in range(repeats)]
    return [Cost(*map(median, zip(*own, strict=True))) for own in zip(*rounds, strict=True)]


def write_sweep(folder, gates, drains):
    folder.mkdir()
    volts = {"vgs": np.linspace(0, 1.2, gates).round(3), "vds": np.linspace(0, 1.2, drains).round(3)}
    for m in random_bsim4.transistor(0, **volts)[0]:
        name = f"fet_Vg{m.bias.vgs:g}_Vd{m.bias.vds:g}" if m.role == "device" else m.role
        columns = m.s.transpose(0, 2, 1).reshape(-1, 4).copy().view(float)
        np.savetxt(
            folder / f"{name}.s2p", np.column_stack([m.frequency, columns]), "%.9g", header="Hz S RI R 50"
        )
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path, help="the release's labauto command")
    parser.add_argument("data", type=Path, help="the folder of the reference sets")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=TARGETS, help="these jobs, and not the growth")
    given = parser.parse_args()

    for name in given.only or TARGETS:
        arguments = ["demo"] if name == "demo" else ["extract", given.data / name]
        old, new = side_by_side([[given.release, *arguments], [*OURS, *arguments]], given.repeats)
        print(
            f"{name}: {old.wall:.1f} s, now {new.wall:.1f} s: {new.wall / old.wall:.2f} times as long"
            f" (target: at most {TARGETS[name]}). CPU time {old.cpu:.1f} s, now {new.cpu:.1f} s",
            flush=True,
        )
    if given.only:
        return
    with tempfile.TemporaryDirectory() as scratch:
        folders = write_sweep(Path(scratch, "few"), 10, 10), write_sweep(Path(scratch, "many"), 40, 25)
        few, many = side_by_side([[*OURS, "extract", folder] for folder in folders], given.repeats)
    print(
        f"100 biases: {few.wall:.1f} s, {few.megabytes:.0f} MB; 1,000: {many.wall:.1f} s, {many.megabytes:.0f} MB:"
        f" {many.wall / few.wall:.1f} and {many.megabytes / few.megabytes:.1f} times as much (target: at most 12)"
    )


if __name__ == "__main__":
    main()
