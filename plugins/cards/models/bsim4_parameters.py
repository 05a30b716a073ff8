"""The BSIM4 parameters that a fit may move, in the order in which they get the data's evidence.

Names and meanings are those of the BSIM4.8 manual. Starts follow from the measured curves or are the manual's
defaults, and bounds are wide enough for any bulk process.
"""

from collections.abc import Mapping
from functools import partial

from labauto import Device
from labauto.compact import Parameter, Process, Stage

_OXIDE = 3.45e-11  # F/m


def constants(process: Process) -> Mapping[str, float]:
    switches = {"binunit": 2, "mobmod": 0, "capmod": 2, "rdsmod": 0, "diomod": 1, "permod": 1, "xpart": 0}
    # Without pigcd, ngspice 39 computes one that makes the gate current spike near the threshold.
    tunnelling = {"igcmod": 1, "pigcd": 1, "toxref": process.oxide} if process.gate_current else {}
    # The overlaps hold the fringe capacitance too.
    return switches | tunnelling | {"cf": 0}


def _weight(term: str, device: Device, card: Mapping[str, float]) -> float:
    length = (device.gate_length or 0) + card.get("xl", 0) - 2 * card.get("lint", 0)
    width = (device.finger_width or 0) + card.get("xw", 0) - 2 * card.get("wint", 0)
    return 1 / {"l": length, "w": width, "p": length * width}[term]


def parameters(process: Process) -> list[Parameter]:
    tox, supply, short, narrow = process.oxide, process.supply, process.lengths[0], process.widths[0]
    n, cox = process.polarity == "n", _OXIDE / tox
    vth = process.threshold if n else -process.threshold
    field = tox / supply  # the inverse of the highest one
    doping = min(max(6e17 * (2.5e-9 / tox), 3e16), 2e18)
    own: list[Parameter] = []
    terms: list[Parameter] = []

    def add(
        stage: Stage, name: str, start: float, low: float, high: float, unit: str = "", *, log: bool = False,
        scaled: str = "", by: float = 0.0, copies: str = "",
    ) -> None:  # fmt: skip
        """Each of the terms in `scaled` can change it `by` so much at the smallest size."""
        own.append(Parameter(name, start, low, high, stage, log=log, unit=unit, copies=tuple(copies.split())))
        for term in scaled:
            most = (by or high - low) * {"l": short, "w": narrow, "p": 0.6 * short * narrow}[term]
            weight, size = partial(_weight, term), "m^2" if term == "p" else "m"
            terms.append(
                Parameter(
                    term + name, 0, -most, most, stage, unit=f"{unit} {size}".strip(), scales=name, weight=weight,
                    copies=tuple(term + other for other in copies.split()),
                )
            )  # fmt: skip

    add("oxide", "toxe", tox, tox / 1.6, tox * 1.4, "m", log=True, copies="toxm")
    add("threshold", "vth0", vth, vth - 0.7, vth + 0.7, "V", scaled="lwp", by=0.5)
    add("linear", "u0", 1.2 * process.mobility, process.mobility / 8, process.mobility * 5, "m^2/Vs", log=True,
        scaled="lwp", by=1.2 * process.mobility)  # fmt: skip
    add("threshold", "nfactor", 1, 0.02, 6, scaled="lwp", by=3)
    add("threshold", "voff", -0.08, -0.35, 0.1, "V", scaled="lwp", by=0.2)
    add("linear", "ua", 0.15 * field, -0.6 * field, 1.6 * field, "m/V", scaled="lwp", by=field)
    add("linear", "rdsw", 100, 5, 4000 * max(supply / 2, 1), "Ohm um", scaled="w", by=1000)
    add("saturation", "vsat", 9e4, 1.5e4, 6e5, "m/s", log=True, scaled="lwp", by=2e5)
    add("saturation", "eta0", 0.03, 0, 2, scaled="w", by=0.3)
    add("saturation", "pclm", 1, 0.02, 10, log=True, scaled="lw", by=4)
    add("threshold", "k1", 0.5, 0.02, 1.8, "V^0.5", scaled="lwp", by=0.6)
    add("linear", "ub", 0.1 * field**2, 0, 1.5 * field**2, "(m/V)^2", scaled="lwp", by=0.6 * field**2)
    add("saturation", "a0", 1, 0, 5, scaled="w", by=2)
    add("saturation", "pdiblc2", 0.005, 1e-5, 0.2, log=True, scaled="lw", by=0.05)
    add("saturation", "delta", 0.01, 1e-3, 0.2, "V", log=True, scaled="l", by=0.05)
    add("threshold", "k2", 0, -0.15, 0.15, scaled="lwp", by=0.15)
    add("threshold", "minv", 0, -2.5, 4, scaled="l", by=3)
    add("linear", "uc", 0, -0.15 * field, 0.3 * field, "m/V^2", scaled="lw", by=0.15 * field)
    add("saturation", "ags", 0.2, -0.2, 4, "1/V", scaled="lw", by=3)
    add("saturation", "keta", -0.02, -0.2, 0.2, "1/V", scaled="lw", by=0.15)
    # The upturn at a high Vds starts absent, but with an onset near enough for the data to show it.
    junction = min(0.6 * short, 2e-7)
    onset = 5 * supply / (3 * junction * tox) ** 0.5
    add("saturation", "pscbe2", 1e-12, 1e-12, 100 * short, "m/V")
    add("saturation", "pscbe1", onset, onset / 4, onset * 4, "V/m", log=True)
    add("saturation", "pvag", 0, 0, 10)
    add("saturation", "etab", -0.005, -0.5, 0.02, "1/V")
    add("linear", "prwg", 0.2, 0, 4, "1/V")
    add("linear", "prwb", 0, -0.6, 1, "1/V^0.5")
    add("saturation", "cdscd", 0, 0, 0.02, "F/Vm^2")

    # How all that changes with the size, by physics. The scaling terms come after these.
    add("threshold", "lpe0", 0.3 * short, -0.5 * short, 12 * short, "m")
    add("threshold", "dvt0", 0.5, 0, 20)
    add("threshold", "dvt1", 0.7, 0.02, 3, log=True)
    add("linear", "lint", 0, -0.25 * short, 0.25 * short, "m")
    add("linear", "wint", 0, -min(0.3 * narrow, 3e-7), min(0.25 * narrow, 3e-7), "m")
    add("saturation", "dsub", 0.56, 0.02, 3, log=True)
    add("threshold", "k3", 0, -40, 80)
    add("threshold", "w0", 2 * min(narrow, 1e-6), 1e-8, 2e-5, "m", log=True)
    add("threshold", "lpeb", 0, -0.5 * short, 8 * short, "m")
    add("threshold", "dvt2", -0.03, -0.3, 0.15, "1/V")
    add("threshold", "k3b", 0, -20, 20, "1/V")
    add("linear", "up", 0.01, -1, 0.8)
    add("linear", "lp", 3 * short, 0.5 * short, 60 * short, "m", log=True)
    add("saturation", "pdiblc1", 0.02, 0, 2)
    add("saturation", "drout", 0.56, 0.02, 3, log=True)
    add("saturation", "dvtp0", 0.02 * short, 0.002 * short, 300 * short, "m", log=True)
    add("saturation", "dvtp1", 1, 0, 8, "1/V")
    add("saturation", "fprout", 0, 0, 2000, "V/m^0.5")
    add("threshold", "cdsc", 2.4e-4, 0, 0.03, "F/m^2")
    add("threshold", "cit", 0, -0.1 * cox, 0.4 * cox, "F/m^2")
    add("linear", "dwg", 0, -0.1 * min(narrow, 5e-7), 0.1 * min(narrow, 5e-7), "m/V")
    add("oxide", "ndep", doping, 2e16, 8e18, "1/cm^3", log=True, scaled="l", by=3e18)
    add("saturation", "xj", junction, 1e-8, 5e-7, "m", log=True)

    add("leakage", "agidl", 1e-11, 1e-17, 1e-5, "S", log=True)
    add("leakage", "bgidl", 1.5e9, 5e7, 8e9, "V/m", log=True)
    add("leakage", "egidl", 0.5, 0, 1.5, "V")
    add("leakage", "cgidl", 0.5, 1e-3, 30, "V^3", log=True)
    add("leakage", "alpha1", 0.1, 1e-4, 1e3, "1/V", log=True)
    add("leakage", "beta0", 25, 5, 60, "V", log=True)
    if process.gate_current:
        aigc, bigc = (1.36e-2, 1.71e-3) if n else (9.8e-3, 7.59e-4)
        add("leakage", "aigc", aigc, aigc / 3, aigc * 3, log=True)
        add("leakage", "aigsd", aigc, aigc / 3, aigc * 3, log=True)
        add("leakage", "bigc", bigc, 0, 6 * bigc)
        add("leakage", "bigsd", bigc, 0, 6 * bigc)
        add("leakage", "dlcig", 0.1 * short, 1e-3 * short, 0.4 * short, "m", log=True)

    add("temperature", "kt1", -0.2, -0.9, 0.1, "V", scaled="lwp", by=0.3)
    add("temperature", "ute", -1.5, -3, 0.2, scaled="lw", by=1.5)
    add("temperature", "at", 2e4, -1e5, 1.2e5, "m/s")
    add("temperature", "ua1", 0, -1.5 * field, 2 * field, "m/V", scaled="l", by=field)
    add("temperature", "ub1", 0, -(field**2), field**2, "(m/V)^2")
    add("temperature", "kt2", -0.02, -0.15, 0.1)
    add("temperature", "tvoff", 0, -0.008, 0.008, "1/K")
    add("temperature", "uc1", 0, -0.2 * field, 0.2 * field, "m/V^2")
    # prt is left out, since a card with it needs a start of ngspice for each size.

    overlap = 0.15 * short * cox
    add("charge", "cgso", 2e-10, 1e-11, 2e-9, "F/m", copies="cgdo")
    add("charge", "dlc", 0.05 * short, -0.25 * short, 0.44 * short, "m")
    add("charge", "llc", 0, -0.3 * short**2, 0.15 * short**2, "m^2")
    add("charge", "cgsl", 0.3 * overlap, 0, 4 * overlap, "F/m", scaled="l", by=overlap, copies="cgdl")
    add("charge", "voffcv", 0, -0.5, 0.5, "V", scaled="l", by=0.4)
    add("charge", "noff", 1.5, 0.1, 4, scaled="l", by=2.5)
    add("charge", "ckappas", 0.6, 0.02, 5, "V", log=True, copies="ckappad")
    add("charge", "acde", 1, 0.1, 1.6, "m/V", scaled="l", by=1)
    add("charge", "cgbo", 0, 0, 5e-9, "F/m")
    add("charge", "moin", 15, 5, 25)
    add("oxide", "dtox", 0.1 * tox, 0, 0.4 * tox, "m")
    add("oxide", "ngate", 3e20, 2e19, 1e22, "1/cm^3", log=True, scaled="l", by=1e21)
    add("oxide", "phin", 0, -0.2, 0.4, "V", scaled="l", by=0.3)

    # The drain's junction takes the source's parameters.
    add("junction", "cjs", 1e-3, 2e-5, 1e-2, "F/m^2", log=True)
    add("junction", "cjsws", 5e-11, 1e-12, 3e-9, "F/m", log=True)
    add("junction", "mjs", 0.4, 0.1, 0.9)
    add("junction", "pbs", 0.8, 0.3, 1.5, "V")
    add("junction", "mjsws", 0.3, 0.01, 0.9)
    add("junction", "pbsws", 0.8, 0.3, 1.5, "V")
    add("junction", "cjswgs", 2e-10, 1e-12, 3e-9, "F/m", log=True)
    add("junction", "jss", 1e-7, 1e-11, 1e-2, "A/m^2", log=True)
    add("junction", "njs", 1, 0.9, 2)
    add("junction", "jsws", 1e-13, 1e-18, 1e-8, "A/m", log=True)
    add("junction", "xtis", 3, 0, 8)
    add("junction", "tcj", 0, -1e-3, 3e-3, "1/K")
    add("junction", "tpb", 0, 0, 3e-3, "V/K")
    add("junction", "tcjsw", 0, -1e-3, 3e-3, "1/K")
    add("junction", "tpbsw", 0, 0, 3e-3, "V/K")
    return own + terms
