import pytest

from labauto import Bias, InputError
from labauto.importing import Import, read_file
from labauto.registry import Registry

FET = "# GHz S RI R 50\n1 .9 0 -4 0 .01 0 .5 0\n"
PADS = "# GHz S RI R 50\n1 .99 0 0 0 0 0 .99 0\n"
COLUMNS = "%F n11x n11y n21x n21y n12x n12y n22x n22y"
MDIF = f"VAR Vg=1\nBEGIN ACDATA\n# GHz S RI R 50\n{COLUMNS}\n1 0 0 0 0 0 0 0 0\nEND\n"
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
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def sources(job):
    return [(trace.role, trace.source) for trace in job]


def notes(job, level):
    return "\n".join(note.text for note in job.notes if note.level == level)


def test_a_folder_gives_dummies_first_and_goes_on_past_a_broken_file(tmp_path, registry):
    files = {"a.s2p": FET, "b.s2p": FET[:-9], "c.s2p": "", "Open.s2p": PADS, "dummy_short_D3.s2p": PADS}
    write(tmp_path, files | {"LICENSE": "MIT", "open.png": "x", "short_channel.s2p": PADS})
    job = Import([tmp_path, tmp_path / "a.s2p"], registry, {})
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
    job = Import(sorted(tmp_path.iterdir()), registry, {"open": tmp_path / "x.s2p"})
    assert sources(job) == [("open", "x.s2p"), ("device", "a.s2p"), ("device", "nmos_short.s2p")]
    assert "has gain" in notes(job, "warning")


def test_rival_dummies_are_not_guessed_at(tmp_path, registry):
    write(tmp_path, {"a.s2p": FET, "open1.s2p": PADS, "open2.s2p": PADS + "!", "short.s2p": PADS})
    job = Import([tmp_path], registry, {})
    assert sources(job) == [("device", "a.s2p")]
    assert "--open" in notes(job, "error")


def test_dummies_beside_a_single_file_are_pointed_out(tmp_path, registry):
    job = Import([write(tmp_path, {"a.s2p": FET, "open.s2p": PADS}) / "a.s2p"], registry, {})
    assert sources(job) == [("device", "a.s2p")]
    assert "open.s2p" in notes(job, "warning")


@pytest.mark.parametrize("path", [".", "index.csv"])
def test_an_index_describes_the_files(tmp_path, registry, path):
    index = (
        "file,device,gate_length,vgs,id,die\na.s2p,N,130n,0.6,1m,A\nb.mdf,N,,2,,B\ngone,N,,,,\nd,open,,,,\n"
    )
    write(tmp_path, {"index.csv": index, "a.s2p": FET, "b.mdf": MDIF, "d": PADS, "short.s2p": PADS})
    job = Import([tmp_path / path], registry, {})
    open_, short, a, b = job
    assert (open_.source, short.role) == ("d", "short")
    assert (a.bias, a.id, a.labels, a.device.gate_length) == (Bias(0.6), 1e-3, {"die": "A"}, 1.3e-7)
    assert (b.device, b.bias) == (a.device, Bias(2))
    assert "vgs is 1, but 2 in the index" in notes(job, "warning")
    assert "gone: no such file" in notes(job, "error")


def test_namesakes_stay_apart(tmp_path, registry):
    index = "file,device\na.s2p,N\n"
    files = {"1/a.s2p": FET, "1/a.ts": FET, "2/a.s2p": FET, "3/a.s2p": FET, "4/a.s2p": FET}
    write(tmp_path, files | {"3/index.csv": index, "4/index.csv": index})
    names = [trace.device.name for trace in Import(sorted(tmp_path.iterdir()), registry, {})]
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
        Import([write(tmp_path, files)], registry, {})


def test_a_missing_path(tmp_path, registry):
    with pytest.raises(InputError, match="no such file or folder"):
        Import([tmp_path / "gone"], registry, {})


def test_a_broken_file_alone_is_bad_input(reference_data, registry):
    paths = list((reference_data / "forms" / "broken").iterdir())
    assert paths
    for path in paths:
        job = Import([path], registry, {})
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
    job = Import([tmp_path], registry, {})
    assert sources(job) == [("device", "a.s2p")]
    assert "my.py" in notes(job, "error")
