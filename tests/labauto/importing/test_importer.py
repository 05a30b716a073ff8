import shutil
from contextlib import suppress

import pytest

from labauto import Bias, InputError
from labauto.importing.importer import Importer
from labauto.importing.read_file import read_file
from labauto.pluginapi.registry import Registry

FET = "# GHz S RI R 50\n1 .9 0 -4 0 .01 0 .5 0\n"
PADS = "# GHz S RI R 50\n1 .99 0 0 0 0 0 .99 0\n"
COLUMNS = "%F n11x n11y n21x n21y n12x n12y n22x n22y"
MDIF = f"VAR Vg=1\nBEGIN ACDATA\n# GHz S RI R 50\n{COLUMNS}\n1 .9 0 -4 0 .01 0 .5 0\nEND\n"
PLUGIN = """
import labauto
class Odd(labauto.Reader):
    name = "odd"
    def recognises(self, file): return file.text.startswith("odd")
    def read(self, file): return {}
@labauto.hookimpl
def labauto_readers(): return [Odd]
"""


@pytest.fixture(scope="module")
def registry():
    return Registry()


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def sources(job):
    return [(trace.role, trace.source) for trace in job]


def notes(job, level):
    return "\n".join(note.text for note in job.notes if note.level == level)


def test_a_folder_gives_dummies_first_and_goes_on_past_a_broken_file(tmp_path, registry):
    files = {"a.s2p": FET, "b.s2p": FET[:-9], "c.s2p": "", "Open.s2p": PADS, "dummy_short_D3.s2p": PADS}
    write(tmp_path, files | {"LICENSE": "MIT", "open.png": "x", "short_channel.s2p": PADS})
    job = Importer([tmp_path, tmp_path / "a.s2p"], registry, {})
    assert sources(job) == [
        ("open", "Open.s2p"),
        ("short", "dummy_short_D3.s2p"),
        ("device", "a.s2p"),
        ("device", "short_channel.s2p"),
    ]
    assert "b.s2p, line 2" in notes(job, "error") and "c.s2p: the file is empty" in notes(job, "error")
    assert "LICENSE" in notes(job, "info") and not notes(job, "warning")


def test_a_given_dummy_wins_and_no_dummy_is_a_device(tmp_path, registry):
    write(tmp_path, {"a.s2p": FET, "x.s2p": PADS, "open.s2p": PADS, "nmos_short.s2p": FET})
    job = Importer(sorted(tmp_path.iterdir()), registry, {"open": tmp_path / "x.s2p"})
    assert sources(job) == [("open", "x.s2p"), ("device", "a.s2p"), ("device", "nmos_short.s2p")]
    assert "has gain" in notes(job, "warning")


def test_rival_dummies_are_not_guessed_at(tmp_path, registry):
    write(tmp_path, {"a.s2p": FET, "open1.s2p": PADS, "open2.s2p": PADS + "!", "short.s2p": PADS})
    job = Importer([tmp_path], registry, {})
    assert sources(job) == [("device", "a.s2p")]
    assert "--open" in notes(job, "error")


def test_dummies_beside_a_single_file_are_pointed_out(tmp_path, registry):
    job = Importer([write(tmp_path, {"a.s2p": FET, "open.s2p": PADS}) / "a.s2p"], registry, {})
    assert sources(job) == [("device", "a.s2p")]
    assert "open.s2p" in notes(job, "warning")


@pytest.mark.parametrize("path", [".", "index.csv"])
def test_an_index_describes_the_files(tmp_path, registry, path):
    index = (
        "file,device,gate_length,vgs,id,die\na.s2p,N,130n,0.6,1m,A\nb.mdf,N,,2,,A\ngone,N,,,,\nd,open,,,,\n"
    )
    write(tmp_path, {"index.csv": index, "a.s2p": FET, "b.mdf": MDIF, "d": PADS, "short.s2p": PADS})
    job = Importer([tmp_path / path], registry, {})
    open_, short, a, b = job
    assert (open_.source, short.role) == ("d", "short")
    assert (a.bias, a.id, a.labels, a.device.gate_length) == (Bias(0.6), 1e-3, {"die": "A"}, 1.3e-7)
    assert (b.device, b.bias) == (a.device, Bias(2))
    assert "vgs is 1 in the file, but 2 in the index" in notes(job, "warning")
    assert "gone: no such file" in notes(job, "error")


def test_namesakes_stay_apart(tmp_path, registry):
    index = "file,device\na.s2p,N\n"
    files = {"1/a.s2p": FET, "1/a.ts": FET, "2/a.s2p": FET, "3/a.s2p": FET, "4/a.s2p": FET}
    write(tmp_path, files | {"3/index.csv": index, "4/index.csv": index})
    names = [trace.device.name for trace in Importer(sorted(tmp_path.iterdir()), registry, {})]
    assert names == ["1/a.s2p", "1/a.ts", "2/a", "3/N", "4/N"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"README": "x"}, "no measurement"),
        ({"open.s2p": PADS}, "only dummies"),
        ({"a.s2p": FET, "open.s2p": PADS[:-9]}, "open.s2p, line 2"),
        ({"a.s2p": FET, "index.csv": "x"}, "no header"),
    ],
)
def test_what_stops_the_job_at_once(tmp_path, registry, files, cause):
    with pytest.raises(InputError, match=cause):
        Importer([write(tmp_path, files)], registry, {})


def test_a_missing_path(tmp_path, registry):
    with pytest.raises(InputError, match="no such file or folder"):
        Importer([tmp_path / "gone"], registry, {})


def test_a_broken_file_alone_is_bad_input(reference_data, registry):
    paths = list((reference_data / "forms" / "broken").iterdir())
    assert paths
    for path in paths:
        job = Importer([path], registry, {})
        with pytest.raises(InputError, match=path.name):
            list(job)


@pytest.mark.parametrize(
    "result",
    [
        "1 / 0",
        "exit()",
        "None",
        "[]",
        "[3]",
        "[labauto.Measurement([1], [[[0, 0], [0, 0]]], bias=labauto.Bias('x'))]",
    ],
)
def test_a_faulty_reader_is_named_and_costs_only_its_file(tmp_path, result):
    write(tmp_path, {"my.py": PLUGIN.format(result), "a.s2p": FET, "b.dat": "odd"})
    registry = Registry([tmp_path / "my.py"])
    with pytest.raises(InputError, match=r"reader 'odd' of plugin my\.py"):
        read_file(tmp_path / "b.dat", registry)
    job = Importer([tmp_path], registry, {})
    assert sources(job) == [("device", "a.s2p")]
    assert "my.py" in notes(job, "error")


def devices(job):
    """By name: the device, and the files of its dummies."""
    sets, found = {}, {}
    for m in job:
        own = sets.setdefault(m.labels.get("dummies", ""), [])
        if m.role == "device":
            found[m.device.name] = (m.device, list(own))
        else:
            own.append(m.source)
    return found


def test_names_alone_give_what_the_index_gives(tmp_path, reference_data, registry):
    folder = reference_data / "known-bulk"
    shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("index.csv"))
    indexed = Importer([folder], registry)
    expected = {m.source: (m.device, m.bias) for m in indexed}
    assert not notes(indexed, "warning")
    job = Importer([tmp_path], registry)
    assert {m.source: (m.device.name, m.bias) for m in job} == {
        k: (d.name, b) for k, (d, b) in expected.items()
    }
    assert "'L110' is not read as gate_length" in notes(job, "warning")
    job = Importer([tmp_path], registry, pattern="L{gate_length:nm}_Vgs{vgs}_Vds{vds}")
    assert {m.source: (m.device, m.bias) for m in job} == expected


def test_a_lot_is_walked(tmp_path, registry):
    files = {f"X{x}Y-1/L130n/Vg0p{g}/Vd1.s2p": FET for x in range(20) for g in (4, 6)}
    files |= {"dummies/open.s2p": PADS, "X1Y-1/open_own.s2p": PADS, "X2Y-1/open.s2p": PADS[:-9]}
    files |= {".git/a.s2p": FET, "old/run.sqlite": "", "old/a.s2p": FET, "out/a.s2p": FET}
    write(tmp_path, files)
    with suppress(OSError):  # Windows may not allow it
        (tmp_path / "X0Y-1" / "loop").symlink_to(tmp_path)
    job = Importer([tmp_path], registry, exclude=tmp_path / "out")
    found = devices(job)
    assert list(found) == [f"X{x}Y-1/L130n" for x in range(20) if x != 2]
    device, dummies = found["X3Y-1/L130n"]
    assert (device.labels, device.gate_length) == ({"die": "3,-1", "structure": "L130n"}, 1.3e-7)
    assert (dummies, found["X1Y-1/L130n"][1]) == (["open.s2p"], ["open_own.s2p"])
    assert "its dummy cannot be used" in notes(job, "error")
    assert len(job.understood()) <= 15 and "Vgs 0.4 to 0.6 V" in job.understood()[0]
    job = Importer([tmp_path], registry, {"open": tmp_path / "dummies/open.s2p"}, exclude=tmp_path / "out")
    assert [dummies for _, dummies in devices(job).values()] == [["open.s2p"]] * 20


def test_only_the_bias_may_differ_within_a_device(tmp_path, registry):
    names = ["A/n_Vg0", "A/n_Vg1", "A/n_Vg1_85C", "B/n_Vg0", "L90n/n_Vg0"]
    found = devices(Importer([write(tmp_path, {f"{name}.s2p": FET for name in names})], registry))
    assert {name: device.labels.get("die") for name, (device, _) in found.items()} == {
        "A/n": "A",
        "A/n_85C": "A",
        "B/n": "B",
        "L90n/n": None,
    }


def test_dummies_by_name_and_by_index(tmp_path, registry):
    write(tmp_path, {"a/L1n_Vg0.s2p": FET, "a/L2n_Vg0.s2p": FET, "a/L1n_open.s2p": PADS})
    found = devices(Importer([tmp_path / "a"], registry))
    assert (found["L1n"][1], found["L2n"][1]) == (["L1n_open.s2p"], [])
    index = "file,device,die,wafer,open\na_Vg1.s2p,N,X1Y2,7,p.s2p\nb.s2p,N,X2Y2,7,q.s2p\n"
    write(tmp_path / "b", {"index.csv": index, "a_Vg1.s2p": FET, "b.s2p": FET, "p.s2p": PADS, "q.s2p": PADS})
    job = Importer([tmp_path / "b"], registry)
    (first, p), (_, q) = devices(job).values()
    assert (first.labels, p, q) == ({"die": "1,2", "wafer": "7", "structure": "N"}, ["p.s2p"], ["q.s2p"])
    assert not notes(job, "warning")


@pytest.mark.parametrize(
    ("dummy", "its", "other"),
    [
        ("M1_open_meas", "M1", "M2"),
        ("die_1_2_open", "X1Y2_fet", "die_2_1_fet"),
        ("open_die_3", "die3_fet", "die2_fet"),
        ("open_W10u", "L90n", "L90n_W20u"),
    ],
)
def test_a_dummy_is_not_lent_to_another_device_die_or_size(tmp_path, registry, dummy, its, other):
    write(tmp_path, {f"{dummy}.s2p": PADS, f"{its}_Vg1.s2p": FET, f"{other}_Vg1.s2p": FET})
    job = Importer([tmp_path], registry)
    assert {name: own for name, (_, own) in devices(job).items()} == {its: [f"{dummy}.s2p"], other: []}
    assert f"have no open dummy: {other}" in notes(job, "warning")


@pytest.mark.parametrize(
    ("dummy", "names"),
    [
        ("open_2024-03-01", ["nmos_01", "nmos_02"]),
        ("open_rf_gsg", ["nmos_rf", "pmos"]),
        ("die3_open", ["die3_1", "die3_2"]),
        ("open_W10u_nf4", ["nmos_W10um_nf04"]),
        ("open_W5", ["nmos_L130n_W2u"]),
    ],
)
def test_a_shared_dummy_serves_all(tmp_path, registry, dummy, names):
    write(tmp_path, {f"{dummy}.s2p": PADS} | {f"{name}_Vg1.s2p": FET for name in names})
    assert [own for _, own in devices(Importer([tmp_path], registry)).values()] == [[f"{dummy}.s2p"]] * len(
        names
    )


def test_a_dummy_with_another_number_is_used_with_a_warning(tmp_path, registry):
    job = Importer([write(tmp_path, {"M1_open.s2p": PADS, "M2.s2p": FET})], registry)
    assert devices(job)["M2"][1] == ["M1_open.s2p"] and "another device's" in notes(job, "warning")


def test_a_die_without_its_short_is_named(tmp_path, registry):
    files = {f"{die}/{name}.s2p": text for die in "AB" for name, text in (("n", FET), ("open", PADS))}
    job = Importer([write(tmp_path, files | {"A/short.s2p": PADS})], registry)
    assert len(devices(job)) == 2 and "have no short dummy: B/n" in notes(job, "warning")


def test_a_dummy_may_have_zero_bias_in_its_name_but_a_series_is_a_transistor(tmp_path, registry):
    write(tmp_path, {"open_Vg0_Vd0.s2p": PADS, "short_Vg0_Vd0.s2p": PADS, "short_Vg1_Vd1.s2p": FET})
    assert [role for role, _ in sources(Importer([tmp_path], registry))] == ["open", "device", "device"]


def test_a_lost_trace_is_an_error_whatever_its_suffix(tmp_path, registry):
    job = Importer([write(tmp_path, {"a.dat": FET, "b.dat": "", "open.dat": "?", "c.dat": "?"})], registry)
    assert sources(job) == [("device", "a.dat")]
    assert "b.dat" in notes(job, "error") and "open.dat" in notes(job, "error")
    assert "c.dat" in notes(job, "warning")


@pytest.mark.parametrize("heading", ["Temperature", "Temp_C", "T (°C)"])
def test_warnings_about_an_index(tmp_path, registry, heading):
    index = f"file,device,vgs,{heading}\na.s2p,N,600,25\nb.s2p,N,900,85\n"
    job = Importer([write(tmp_path, {"index.csv": index, "a.s2p": FET, "b.s2p": FET})], registry)
    assert [m.device.name for m in job] == ["N_298K", "N_358K"]
    assert "vgs is 600 V" in notes(job, "warning")


def test_content_wins_over_the_name(tmp_path, registry):
    job = Importer([write(tmp_path, {"n_Vg2_Vd3.mdf": MDIF})], registry)
    assert [m.bias for m in job] == [Bias(1, 3)]
    assert "vgs is 2 in the name, but 1 in the file" in notes(job, "warning")


def test_files_outside_the_pattern_are_reported(tmp_path, registry):
    job = Importer([write(tmp_path, {"n-1.s2p": FET, "other.s2p": FET})], registry, pattern="{device}-{vgs}")
    assert [m.bias for m in job] == [Bias(1), Bias()]
    assert "other.s2p does not match" in notes(job, "warning")
    with pytest.raises(InputError, match="matches no file"):
        Importer([tmp_path], registry, pattern="x{vgs}")


def test_swapping_ports_keeps_the_bias_of_a_name(tmp_path, registry):
    (m,) = Importer([write(tmp_path, {"n_Vg1_Vd2.s2p": FET})], registry, swap_ports=True)
    assert (m.s[0, 0, 1], m.s[0, 0, 0], m.bias) == (-4, 0.5, Bias(1, 2))
