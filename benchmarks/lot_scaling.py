"""A lot on one core and on two, and with ten times the devices. Every default method and export runs."""

import filecmp
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from labauto import Bias

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from lots import write_lot

BIASES = [Bias(vgs, vds) for vgs in (0, 0.6, 0.9, 1.2) for vds in (0, 0.3, 0.6, 0.9, 1.2)]


def extract(files, out, jobs):
    """Wall time, and the peak memory of the command's own process. Needs Linux or macOS."""
    command = [
        sys.executable,
        "-m",
        "labauto",
        "extract",
        files,
        "--out",
        out,
        "--jobs",
        jobs,
        "--circuit",
        "bulk-rc",
    ]
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss


def main(folder, dies):
    for count in (dies // 10, dies):
        write_lot(folder / f"lot{count}", count, biases=BIASES, points=201)
    few = extract(folder / f"lot{dies // 10}", folder / "few", 1)
    one, two = (extract(folder / f"lot{dies}", folder / f"jobs{jobs}", jobs) for jobs in (1, 2))
    print(
        f"{dies} devices: {one[0]:.0f} s on one core; two are {one[0] / two[0]:.2f} times as fast (target: 1.7)"
    )
    print(f"ten times the devices: {one[0] / few[0]:.1f} times the time (target: 11)")
    print(f"ten times the devices: {one[1] / few[1]:.2f} times the memory (target: 2)")
    print("the same results:", filecmp.cmp(folder / "jobs1/results.csv", folder / "jobs2/results.csv", False))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 100)
