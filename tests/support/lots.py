"""Writes a lot of simulated dies as a lab would leave it: a folder a die, and the bias in each name."""

import numpy as np

from labauto import Bias, Device
from labauto_instruments.simulated import load_wafer

BIASES = [Bias(vgs, vds) for vgs in (0, 0.9) for vds in (0, 0.6, 1.2)]


def write_s2p(path, m):
    columns = m.s.transpose(0, 2, 1).reshape(-1, 4).copy().view(float)
    np.savetxt(path, np.column_stack([m.frequency, columns]), "%.9g", header="Hz S RI R 50")


def write_lot(folder, dies, *, biases=BIASES, points=51, bad_die=None):
    """Each die's rd differs by 3 %, and that of `bad_die` is doubled. Returns the true values."""
    rng, frequency, usual = np.random.default_rng(dies), np.linspace(0.2e9, 30e9, points), load_wafer()
    folder.mkdir()
    for role in ("open", "short"):
        write_s2p(folder / f"{role}.s2p", usual.measure(frequency, role, seed=rng))
    true = usual.leads.rd * (1 + 0.03 * rng.standard_normal(dies)) * (1 + (np.arange(dies) == bad_die))
    for n, rd in enumerate(true):
        die, wafer = folder / f"X{n % 20}Y{n // 20}", load_wafer("bulk", {"leads": {"rd": rd}})
        die.mkdir()
        for bias in biases:
            m = wafer.measure(frequency, Device(name="fet"), bias, seed=rng)
            write_s2p(die / f"L130n_Vg{bias.vgs:g}_Vd{bias.vds:g}.s2p", m)
    return true
