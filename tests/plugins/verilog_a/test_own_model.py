"""A user's own Verilog-A, as docs/compact-models.md shows it."""

import numpy as np
import pytest
from bench_data import ROOT
from simulator_checks import require_vacask

import labauto
from labauto import Card, InputError
from labauto.pluginapi.registry import Registry

EXAMPLE = ROOT / "docs" / "examples" / "soft_fet.py"
TRUTH = {"vt": 0.55, "n": 1.45, "kp": 90e-6, "theta": 0.4, "lambda": 0.08}


def drain_current(vgs, vds):
    """The example's equations, for magnitudes and ten squares at 27 °C."""
    vt, n, kp, theta, modulation = TRUTH.values()
    slope = 2 * n * 0.025865
    qs, qd = (slope * np.logaddexp(0, (vgs - n * end - vt) / slope) for end in (0, vds))
    return 10 * kp * (qs**2 - qd**2) / (2 * n) * (1 + modulation * vds) / (1 + theta * (qs + qd))


def test_the_worked_example_gives_back_a_p_device(tmp_path, monkeypatch):
    require_vacask()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    page = (ROOT / "docs" / "compact-models.md").read_text(encoding="utf-8")
    assert EXAMPLE.read_text(encoding="utf-8") in page
    (data := tmp_path / "data").mkdir()
    vgs, vds = (axis.ravel() for axis in np.meshgrid(np.linspace(0.2, 1.8, 17), [0.05, 0.6, 1.8]))
    table = -np.column_stack([vgs, vds, drain_current(vgs, vds)])
    np.savetxt(data / "iv.csv", table, delimiter=",", header="vgs,vds,id", comments="")
    index = "file,device,gate_length,finger_width\niv.csv,fet,1um,10um\n"
    (data / "index.csv").write_text(index, encoding="utf-8")

    options = {"card-fit": {"model": "soft-fet"}}
    run = labauto.extract(
        data,
        tmp_path / "run",
        plugins=[EXAMPLE],
        methods=["card-fit"],
        options=options,
        exports=["card"],
        jobs=1,
    )
    netlist = (run.folder / "export" / "card" / "model.lib").read_text(encoding="utf-8")
    assert ".model core soft_fet" in netlist and "pre_osdi soft_fet.osdi" in netlist
    written = dict(word.split("=") for word in netlist.split() if word.count("=") == 1)
    assert {name: float(written[name]) for name in TRUTH} == pytest.approx(TRUTH, rel=0.01)
    assert written["type"] == "-1"


def test_mistakes_in_the_class_are_named():
    example = Registry([EXAMPLE]).compact_models["soft-fet"]

    def changed(**attributes):
        return type("Changed", (example,), {"__module__": example.__module__, **attributes})()

    with pytest.raises(InputError, match=r"absent\.va: no such file"):
        changed(source="absent.va").check()
    with pytest.raises(InputError, match="geometry has 'width'; choose from: w, l, nf"):
        changed(geometry={"width": "w"}).check()
    with pytest.raises(InputError, match="for a p device, its class needs `polarity`"):
        changed(polarity="").netlist(Card("soft-fet", "p", {}))
