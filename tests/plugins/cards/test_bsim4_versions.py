"""A BSIM4 card means the same after it is read, and in every release of ngspice."""

import re

import numpy as np
import pytest
from simulator_checks import require_ngspice

from labauto import Card, Device, InputError
from labauto.compact import BiasPoints
from labauto.simulators.ngspice import NGSPICE
from labauto.simulators.process import workspace
from labauto_plugins.bsim4.cards import choose_core
from labauto_plugins.cards import ngspice_core
from labauto_plugins.cards.models import bsim4_names
from labauto_plugins.cards.models.bsim4 import Bsim4
from labauto_plugins.cards.structures import completed

DEVICE = completed(Device(name="d", gate_length=2e-7, finger_width=1e-6, temperature=350), 3e-7)
VOLTS = np.array([[0.8, 0.5, 0], [0.5, 0.1, -1], [1.2, 1.2, 0], [-0.8, 1.2, -0.5]])
PLAIN = {"toxe": 2e-9, "u0": 0.03, "agidl": 1e-9, "bgidl": 1e8}
LEAKING = PLAIN | {"igcmod": 1, "pigcd": 1, "ngate": 1e20, "aigsd": 0.012, "dlcig": 1e-8}


def written(tmp_path, values):
    text = " ".join(f"{name}={value}" for name, value in values.items())
    (tmp_path / "mine.lib").write_text(f".model mine nmos level=54 {text}\n", encoding="utf-8")
    return tmp_path / "mine.lib"


@pytest.mark.parametrize(
    "own",
    [
        {"vtho": 0.4, "lvtho": 0.005, "wvtho": 0.01, "pvtho": 0.001},
        {"vtl": 2e5, "lvtl": 1e3, "lxn": 0.1, "lambda": 1e-5, "llambda": 1e-6},
        {"dvtp2": 0.01, "ldvtp2": 0.002, "dvtp4": 1, "wdvtp4": 0.1, "ldvtp5": 0.001},
        {"gidlmod": 1, "fgidl": 1, "lrgidl": 0.01, "wkgidl": 0.01, "pfgidl": 0.01},
        {"ndep": 3e23, "lndep": 2e22, "ngate": 1e26, "lngate": 1e25},  # in 1/m³
    ],
)
def test_a_card_in_microns_gives_the_same_currents_once_read(tmp_path, own):
    require_ngspice()
    typed = PLAIN | own
    read = {**Bsim4().read(written(tmp_path, typed), "n"), "binunit": 2}
    cards = [Card("bsim4", "n", values) for values in (read, typed)]
    (ours,), (theirs,) = Bsim4().evaluate(cards, [BiasPoints(DEVICE, VOLTS)], 60)
    assert ours.current == pytest.approx(theirs.current, rel=1e-6, abs=1e-16)
    assert not any(name.endswith("vtho") for name in read)  # it would override the fitted vth0's term


def test_every_parameter_of_ngspice_is_known_to_be_binned_or_not():
    require_ngspice()
    with workspace({"a.cir": "names\n.control\ndevhelp -csv bsim4\nquit\n.endc\n"}) as folder:
        listed = NGSPICE.run(["-n", "-b", "a.cir"], folder).partition("Instance Parameters")[0]
    names = set(re.findall(r"(?m)^\s*\d+,\s*(\w+),", listed)) - {"pmos"}
    binned = {name for name in names if {f"l{name}", f"w{name}", f"p{name}"} <= names}
    assert len(binned) > 140
    # These two are terms of the stress model, which BINUNIT does not touch.
    assert {name for name in binned if bsim4_names.micron_factor(f"p{name}") != 1e-12} == {"ku0", "kvth0"}
    assert not bsim4_names.unclassified(names)


def test_a_term_that_only_a_later_ngspice_has_is_refused(tmp_path, monkeypatch):
    require_ngspice()
    assert Bsim4().read(written(tmp_path, {"lother": 2}), "n") == {"lother": 2}  # the fit leaves it out
    monkeypatch.setattr(bsim4_names, "_BINNED", bsim4_names._BINNED - {"k2"})
    with pytest.raises(InputError, match="lk2"):
        Bsim4().read(written(tmp_path, {"lk2": 0.01}), "n")
    assert Bsim4().read(written(tmp_path, {"lk2": 1e-8, "binunit": 2}), "n") == {"lk2": 1e-8}


def test_terms_that_the_card_did_not_use_stay_unused_in_the_macro(tmp_path):
    core = choose_core(written(tmp_path, {"rdsw": 100, "lrsw": 30}), None, None, DEVICE)
    assert core.values["lrsw"] == "'(0)/2'"


@pytest.mark.parametrize(
    ("values", "version", "remarked"),
    [
        (PLAIN, "4.8", False),
        (LEAKING, "4.7", False),
        (PLAIN | {"igbmod": 1}, "4.7", False),
        (LEAKING | {"mobmod": 4}, "4.8", True),
        (LEAKING | {"igcmod": 2}, "4.8", True),
        (LEAKING | {"lketac": 1e-9}, "4.8", True),
    ],
)
def test_gate_current_takes_the_version_whose_equations_are_fixed(values, version, remarked):
    lines = Bsim4().netlist(Card("bsim4", "n", values))
    assert f"version={version} " in " ".join(lines)
    assert any(line.startswith("*") for line in lines) == remarked


@pytest.mark.parametrize("own", [{}, {"mobmod": 1}, {"mobmod": 2}, {"igbmod": 1}])
def test_that_version_is_otherwise_the_same_model(own):
    require_ngspice()
    cards = [Card("bsim4", "n", LEAKING | own | {"aigsd": aigsd}) for aigsd in (0.012, 0.01)]
    points = [BiasPoints(DEVICE, VOLTS, True)]
    ours = Bsim4().evaluate(cards, points, 60)
    theirs = ngspice_core.evaluate("nmos level=54 version=4.8 tnom=27", cards, points, 60)
    for (one,), (other,) in zip(ours, theirs, strict=True):
        assert abs(one.current[2, 0]) > 1e-12
        # The gate's own current is left out: from ngspice 45 on, that is what differs.
        assert one.current[[0, 2], 1] == pytest.approx(other.current[[0, 2], 1], rel=1e-5)
        assert one.capacitance == pytest.approx(other.capacitance, rel=1e-4, abs=1e-21)
