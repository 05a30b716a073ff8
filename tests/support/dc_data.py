"""DC sweeps of a textbook transistor, whose figures are known in closed form."""

import numpy as np

from labauto import DcSweep, Device

VTH, SLOPE, DIBL, GAMMA, PHI, THETA, DELTA_L = 0.45, 1.3, 0.04, 0.4, 0.85, 0.25, 20e-9


def thermal(kelvin):
    return 8.617333e-5 * kelvin


def drain_current(vgs, vds, vbs, length, *, vth=VTH, kelvin=300.15, rsd=0.0, mobility=1.0):
    """Of a 10 µm NMOS, after EKV. `rsd` acts as it does in the linear region."""
    threshold = vth + GAMMA * (np.sqrt(PHI - vbs) - np.sqrt(PHI)) - DIBL * (vds - 0.05)
    volt = 2 * SLOPE * thermal(kelvin)
    source, drain = (volt * np.logaddexp(0, (vgs - threshold - v) / volt) for v in (0, vds))
    beta = 3e-4 * mobility * 10e-6 / (length - DELTA_L)
    channel = beta * (source**2 - drain**2) / 2 / (1 + THETA * source)
    return 1 / (1 / channel + rsd / vds)


def sweep(
    length=200e-9,
    *,
    sign=1,
    step=0.025,
    span=(-0.2, 1.2),
    vds=(0.05, 1.2),
    vbs=(0,),
    floor=0.0,
    seed=0,
    **more,
):
    grid = np.meshgrid(np.arange(span[0], span[1] + 1e-9, step).round(6), vds, vbs)
    volts = [axis.ravel() for axis in grid]
    current = drain_current(*volts, length, **more) + np.random.default_rng(seed).normal(
        0, floor, volts[0].size
    )
    device = Device(name=f"L{length * 1e9:.0f}", gate_length=length, finger_width=5e-6, fingers=2)
    return DcSweep(*(sign * v + 0.0 for v in volts), {"id": sign * current}, device)


def write_mdm(folder, nanometres, kelvin):
    """Transfer curves at two drain voltages, as IC-CAP saves them."""
    values = {"TEMP": f"{kelvin - 273.15:.2f}", "MAIN.W": "10u", "MAIN.L": f"{nanometres}n", "MAIN.NF": "1"}
    lines = ["BEGIN_HEADER", " ICCAP_INPUTS", "  vg V G GROUND SMU2 0.001 LIN 1 -0.2 1.2 57 0.025"]
    lines += ["  vd V D GROUND SMU1 0.1 LIST 2 2 0.05 1.2", " ICCAP_OUTPUTS", "  id I D GROUND SMU1 B"]
    lines += [" ICCAP_VALUES", *(f'  {key} "{value}"' for key, value in values.items()), "END_HEADER"]
    for curve in sweep(
        nanometres * 1e-9, kelvin=kelvin, vth=VTH - 1e-3 * (kelvin - 300), rsd=kelvin / 10
    ).curves("vgs"):
        lines += ["BEGIN_DB", f" ICCAP_VAR vd {curve.vds[0]}", " #vg id"]
        lines += [*(f" {v:g} {i:.7g}" for v, i in zip(curve.vgs, curve.values["id"], strict=True)), "END_DB"]
    (folder / f"nmos~L{nanometres}~dc_idvg~{kelvin:.0f}K.mdm").write_text("\n".join(lines), encoding="utf-8")
