"""What a run of DC sweeps at two temperatures shows, and what a run without them does not."""

import pytest
from dc_data import write_mdm

import labauto
from labauto import Device
from labauto.analysis.family import Families
from labauto.cli import display
from labauto.kit import by_temperature
from labauto.views import VIEWS, Viewer


@pytest.fixture(scope="module")
def dc_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dc")
    for nanometres in (130, 250, 600):
        for kelvin in (300.15, 398.15):
            write_mdm(folder, nanometres, kelvin)
    return labauto.extract(folder, out=tmp_path_factory.mktemp("runs") / "dc")


def test_each_temperature_has_its_own_series_resistance(dc_run):
    rsd = dc_run.results.query("parameter == 'rsd'").set_index("temperature").value
    assert rsd.to_dict() == pytest.approx({300.15: 30.0, 398.15: 39.8}, rel=0.03)
    assert dc_run.ok and not (dc_run.folder / "elements.csv").exists()


def test_the_summary_has_dc_figures_and_nothing_of_traces(dc_run):
    with display.console.capture() as printed:
        display.summary(dc_run)
    assert "DC figures of 6 transistors, at 2 temperatures" in printed.get()
    assert not [word for word in ("Peak ft", "Warning", "joint-fit", "dummies") if word in printed.get()]
    assert "125 C" in repr(dc_run) and "swing" in repr(dc_run) and "trace" not in repr(dc_run)


def test_the_views_are_those_of_dc(dc_run):
    views = {name: Viewer(dc_run).view(name, {}) for name in VIEWS}
    assert views["overview"]["offered"] == ["overview", "iv", "dc", "temperature"]
    figures = {name: {b["title"]: b for b in view["blocks"] if "data" in b} for name, view in views.items()}
    assert figures["iv"]["Transfer curves, Id, log, at Vbs 0 V"]["layout"]["yaxis"]["type"] == "log"
    assert [line["x"] for line in figures["dc"]["vth"]["data"]] == [[130e-9, 250e-9, 600e-9]]
    for line in figures["temperature"]["vth"]["data"]:
        assert line["x"] == [27, 125] and line["y"][0] - line["y"][1] == pytest.approx(0.1, abs=0.02)


def test_a_run_without_dc_or_temperature_shows_neither(small_run):
    assert not {"iv", "dc", "temperature"} & set(Viewer(small_run).offered())
    assert "temperature" not in (*small_run.results, *small_run.elements)
    assert not [note for note in small_run.notes if "dc-" in note.text]


def test_temperatures_are_kept_apart():
    layout = {"finger_width": 5e-6, "fingers": 4}
    devices = [
        Device(name=f"L{nm}_{kelvin}", gate_length=nm * 1e-9, temperature=kelvin, **layout)
        for nm, kelvin in ((130, 233), (250, 233), (130, 300), (250, 300), (500, 300.15), (130, 398))
    ]
    assert by_temperature(devices) == [devices[2:5], devices[:2], devices[5:]]
    assert Families(devices).lengths(devices[0]) == ["L250_233"]
