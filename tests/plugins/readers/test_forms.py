"""CITI, CSV and comments, and every format as the importer meets it."""

import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from file_forms import JUNK, from_z
from hypothesis import given, settings
from hypothesis import strategies as st

from labauto import Bias, DataFile, InputError, NotApplicable, load_plan
from labauto.importing.importer import UnknownFormat
from labauto.importing.index_csv import read_index
from labauto.importing.read_file import read_file
from labauto.pluginapi.registry import Registry
from labauto_plugins.readers import labauto_readers

ELEMENTS = ["11", "12", "21", "22"]
HEADER = "Freq (GHz)," + ",".join(f"Re(S{e}),Im(S{e})" for e in ELEMENTS)
ROW = ",0.1,0.2,0.03,0.04,-3.5,0.6,0.7,0.8\n"
CSV = f"{HEADER}\n1{ROW}2{ROW}"
PNA = f"!CSV A.01.01\n!Vgs = 0.6 V\n\nBEGIN CH1_DATA\n{CSV}END\n"
BIASES = f"Vg (mV),T,Id (mA),{HEADER}\n" + "".join(
    f"{vg},{t},{f}.5,{f}{ROW}" for t, vg, f in product((25, 85), (0, 600), (1, 2, 3))
)
CITI = (
    "CITIFILE A.01.00\nNAME DATA\nCONSTANT Vds 1.2\nVAR Vgs MAG 1\nVAR FREQ MAG 2\n"
    + "".join(f"DATA S[{i},{j}] RI\n" for i, j in ELEMENTS)
    + "VAR_LIST_BEGIN\n0.6\nVAR_LIST_END\nSEG_LIST_BEGIN\nSEG 1e9 2e9 2\nSEG_LIST_END\n"
    + "BEGIN\n0.1,0.2\n0.3,0.4\nEND\n" * 4
)
TOUCHSTONE = f"# GHz S RI R 50\n1{ROW.replace(',', ' ')}"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]


def read(text, encoding="utf-8"):
    file = DataFile(Path("data"), text.encode(encoding))
    readers = [kind() for kind in reversed(labauto_readers()) if kind().recognises(file)]
    if not readers:
        raise file.error("unknown")
    return list(readers[0].read(file)), file.warnings


class Sweep:
    """Random networks at a few biases, as some parameter at some reference."""

    def __init__(self, random, letters):
        rng = np.random.default_rng(random.getrandbits(32))
        self.letter, self.ohms = random.choice(letters), random.choice([50, 50, 75])
        self.axes = {
            "freq": 1e9 + 5e8 * np.arange(random.randint(2, 5)),
            "Vgs": [-0.25, 0.0, 0.5][: random.randint(1, 3)],
            "Vds": [0.0, 1.25][: random.randint(1, 2)],
        }
        shape = (len(self.axes["freq"]), 2, 2)
        biases = product(self.axes["Vgs"], self.axes["Vds"])
        self.z = {bias: 60 * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) for bias in biases}
        self.order = random.sample(list(self.axes), 3)

    def points(self):
        m = {bias: from_z(z, self.letter, [self.ohms] * 2) for bias, z in self.z.items()}
        for values in product(*(self.axes[name] for name in self.order)):
            point = dict(zip(self.order, values, strict=True))
            row = list(self.axes["freq"]).index(point["freq"])
            yield point | dict(zip(ELEMENTS, m[point["Vgs"], point["Vds"]][row].ravel(), strict=True))

    def check(self, text, random):
        text = text.replace("\n", random.choice(["\n", "\r\n", "\r"]))
        traces, warnings = read(text, random.choice(ENCODINGS))
        assert sorted(t.bias[:2] for t in traces) == sorted(self.z)
        assert len({t.device.name for t in traces}) == 1
        assert not warnings
        for t in traces:
            np.testing.assert_allclose(t.frequency, self.axes["freq"])
            np.testing.assert_allclose(t.s, from_z(self.z[t.bias[:2]], "S", [50, 50]), atol=1e-8)


def pair(value, form):
    if form == "RI":
        return value.real, value.imag
    return 20 * np.log10(abs(value)) if form[:2] == "DB" else abs(value), np.angle(value, "RAD" not in form)


@given(st.randoms(use_true_random=True))
def test_any_citi_reads_back(random):
    sweep = Sweep(random, "SYZHG")
    forms = {e: random.choice(["RI", "MAGANGLE", "DBANGLE"]) for e in random.sample(ELEMENTS, 4)}
    text = "# made up\n"
    for held in random.choice([[{}], [{"Vds": value} for value in sweep.axes["Vds"]]]):
        points = [p for p in sweep.points() if held.items() <= p.items()]
        swept = {name: sweep.axes[name] for name in sweep.order if name not in held}
        ports = random.random() < 0.5
        lines = ["CITIFILE A.01.01", "#NA VERSION 1", "NAME Sweep.SP", "COMMENT 5 µm"]
        lines += [f"CONSTANT {k} {v}" for k, v in (held | ({} if ports else {"Z0": sweep.ohms})).items()]
        lines += [f"VAR {name} MAG {len(values)}" for name, values in swept.items()]
        lines += [f"DATA {sweep.letter}[{e[0]},{e[1]}] {form}" for e, form in forms.items()]
        lines += ["DATA PortZ[1] RI", "DATA PortZ[2] RI"] * ports
        for name, values in swept.items():
            if name == "freq" and random.random() < 0.5:
                segments = [f"SEG 1e9 {values[-2]} {len(values) - 1}", f"SEG {values[-1]} {values[-1]} 1"]
                lines += ["SEG_LIST_BEGIN", *segments, "SEG_LIST_END"]
            else:
                lines += ["VAR_LIST_BEGIN", *map(str, values), "VAR_LIST_END"]
        gap = random.choice([",", ", ", " , ", "\t"])
        for e, form in forms.items():
            lines += ["BEGIN", *(gap.join(map(str, pair(p[e], form))) for p in points), "END", ""]
        lines += ["BEGIN", *[f"{sweep.ohms},0"] * len(points), "END"] * 2 * ports
        text += "\n".join(lines) + "\n"
    sweep.check(text, random)


SPELLINGS = {
    "RI": ["Re(@)/Im(@)", "@(REAL)/@(IMAG)", "re:Trc1_@/im:Trc1_@", "@_re/@_im", "real@/imag@", "@r/@i"],
    "MA": ["|@|/arg(@) [°]", "@ Lin Mag(U)/@ Phase(deg)", "mag(@)/@ (degrees)"],
    "DB": ["@(DB)/@(DEG)", "@ Log Mag(dB)/@ Phase(°)", "db:Trc2_@/deg:Trc2_@", "|@| (dB)/@_deg"],
    "MARAD": ["@ mag/@ phase (rad)"],
    "DBRAD": ["dB(@)/@_rad"],
}


@settings(max_examples=100)
@given(st.randoms(use_true_random=True))
def test_any_csv_reads_back(random):
    sweep = Sweep(random, "SSYZH")
    points = list(sweep.points())
    axis, scale = random.choice([("Freq(Hz)", 1), ("f [GHz]", 1e9), ("FREQUENCY_MHZ", 1e6), ("freq", 1)])
    columns = {axis: [p["freq"] / scale for p in points]}
    columns |= {"Vgs (mV)": [p["Vgs"] * 1e3 for p in points], "VD": [p["Vds"] for p in points]}
    for e in ELEMENTS:
        form = random.choice(list(SPELLINGS))
        name = sweep.letter + random.choice([e, e, f"({e[0]},{e[1]})"])
        for k, heading in enumerate(random.choice(SPELLINGS[form]).replace("@", name).split("/")):
            columns[heading] = [pair(p[e], form)[k] for p in points]
    gap, mark = random.choice([",.", ";.", ";,", "\t.", "\t,"])
    names = random.sample(list(columns), len(columns))
    rows = [gap.join(f"{columns[n][k]:.14g}".replace(".", mark) for n in names) for k in range(len(points))]
    end = random.choice(["", gap])
    lines = [line + end for line in (gap.join(names), *rows)]
    before, after = random.choice(
        [([], []), (["Wafer 7", ""], []), (["BEGIN CH1_DATA"], ["END"]), (["#"], [])]
    )
    title = [f"! Z0 = {sweep.ohms}"] * (sweep.ohms != 50)
    sweep.check("\n".join([*title, *before, *lines, *after, ""]), random)


@given(st.randoms(use_true_random=True))
def test_any_mdm_reads_back(random):
    sweep = Sweep(random, "SYZH")
    inner, letter = sweep.order[-1], sweep.letter
    user = random.random() < 0.5
    lines = ["BEGIN_HEADER", *["USER_INPUTS", "temp LIST 1 1 27"] * user, "ICCAP_INPUTS"]
    for name, kind in {"freq": "F", "Vgs": "V G GROUND SMU1 0.1", "Vds": "V D GROUND SMU2 0.1"}.items():
        lines.append(f"{name} {kind} LIST 1 {len(sweep.axes[name])} {' '.join(map(str, sweep.axes[name]))}")
    lines += ["ICCAP_OUTPUTS", f"m {letter} G D GROUND NWA M"]
    lines += ["ICCAP_VALUES", f'TWOPORT_Z0 "{sweep.ohms}"', "END_HEADER"]
    for p in sweep.points():
        if p[inner] == sweep.axes[inner][0]:
            lines += ["BEGIN_DB", *["USER_VAR temp 27"] * user]
            lines += [f"ICCAP_VAR {name} {p[name]}" for name in sweep.order[:-1]]
            lines.append(f"#{inner} " + " ".join(f"{part}:m({i},{j})" for i, j in ELEMENTS for part in "RI"))
        lines.append(" ".join(map(str, [p[inner], *(x for e in ELEMENTS for x in pair(p[e], "RI"))])))
        lines += ["END_DB"] * bool(p[inner] == sweep.axes[inner][-1])
    sweep.check("\n".join(lines), random)
    assert read("\n".join(lines))[0][0].labels.get("temp") == ("27" if user else None)


@given(st.randoms(use_true_random=True))
def test_any_mdif_reads_back(random):
    sweep = Sweep(random, "SYZHG")
    form, order = random.choice(["RI", "MA", "DB"]), random.sample(ELEMENTS, 4)
    acdata = sweep.letter == "S" and random.random() < 0.7
    lines = []
    for vgs, vds in sweep.z:
        lines += [f"VAR Vgs(real) = {vgs}", f"VAR Vds = {vds} V"]
        if acdata:
            lines += ["BEGIN ACDATA", f"# Hz S {form} R {sweep.ohms}"]
            lines.append("%F " + " ".join(f"n{e}x n{e}y" for e in order))
        else:
            lines += [f"VAR Z0 = {sweep.ohms}", "BEGIN block"]
            lines.append("% freq(real) " + " ".join(f"{sweep.letter}[{i},{j}](complex)" for i, j in order))
        for p in sweep.points():
            if (p["Vgs"], p["Vds"]) == (vgs, vds):
                values = [x for e in order for x in pair(p[e], form if acdata else "RI")]
                lines.append(" ".join(map(str, [p["freq"], *values])))
        lines.append("END")
    sweep.check("\n".join(lines), random)


@pytest.mark.parametrize(
    "text",
    [
        PNA,
        f"# S parameters\n{CSV}",
        f"# {CSV}",
        CSV.replace(",", " "),
        CSV.replace(" (GHz)", "").replace("\n1,", "\n1 GHz,").replace("\n2,", "\n2000MHz,"),
        CSV.replace("GHz", "Hz").replace("\n1,", '\n"1,000,000,000",').replace("\n2,", "\n2 000 000 000,"),
        f"Freq,S11,,S12,,S21,,S22,\nGHz{',Re,Im' * 4}\n1{ROW}2{ROW}",
        "GHz,S11,S12,S21,S22\n" + "".join(f"{f},.1+.2j,.03+.04j,-3.5+0.6i,(.7+.8j)\n" for f in "12"),
    ],
)
def test_layouts_of_a_table(text):
    (trace,), _ = read(text)
    assert trace.frequency.tolist() == [1e9, 2e9]
    assert trace.s[1].tolist() == [[0.1 + 0.2j, 0.03 + 0.04j], [-3.5 + 0.6j, 0.7 + 0.8j]]


def test_columns_give_biases_currents_and_devices():
    traces, _ = read(BIASES)
    found = sorted((t.device.name, t.bias.vgs, t.id, len(t.frequency)) for t in traces)
    assert found == [(name, vgs, 2.5e-3, 3) for name in ("T=25", "T=85") for vgs in (0, 0.6)]


def test_readings_that_drift_do_not_cut_a_sweep():
    rows = "".join(f"{vg + f * 1e-4},{25 + f % 2},{f}{ROW}" for vg in (0.3, 0.6) for f in (1, 2, 3))
    assert [(round(t.bias.vgs, 3), len(t.s)) for t in read(f"Vg,T,{HEADER}\n{rows}")[0]] == [
        (0.3, 3),
        (0.6, 3),
    ]


@pytest.mark.parametrize("second", [f"Vgs = 0.9 V\n{CSV}", f"# Vgs = 0.9 V\n1{ROW}2{ROW}"])
def test_each_table_has_the_bias_above_it(second):
    traces, _ = read(f"Vds (V),1.2\nVgs = 0.6 V\n{CSV}\n{second}")
    assert [t.bias for t in traces] == [Bias(0.6, 1.2), Bias(0.9, 1.2)]


def test_a_swept_length_makes_devices():
    traces, _ = read(f"L (nm),{HEADER}\n130,1{ROW}250,1{ROW}")
    assert [(t.device.name, t.device.gate_length) for t in traces] == [
        ("L=130 nm", 130e-9),
        ("L=250 nm", 250e-9),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "Freq(Hz),S11(DB),S12(DB),S21(DB),S22(DB)\n1e9,-1,-30,9,-3\n",
            "line 1: S11 has a magnitude but no phase",
        ),
        ("Freq(Hz),S21(DB),S21(DEG)\n1e9,9,170\n", "no column is named S11, S12, S22"),
        ("Frequency, Formatted Data, Formatted Data\n1e9,9,170\n", "no column is named S11"),
        (CSV.replace(" (GHz)", ""), "no unit"),
        (CSV.replace("Re", "dB").replace("Im", "Phase"), "degrees or radians"),
        (CSV.replace("Re", "Mag").replace("Im", "deg"), "line 2: the magnitude of S21 is negative"),
        (CSV.replace("S22", "S33"), "more than two ports"),
        (CSV.replace("Re(S11)", "Re(S11) error"), "not understood"),
        (CSV.replace("Im(S11)", "Re(S11)"), "two columns"),
        (CSV.replace("0.7", "0,7"), "line 2: more cells"),
        (CSV.replace("\n2,", '\n"2,000",'), "line 3.*one decimal mark"),
        (CSV[:-10], "line 3.*cut off"),
        (f"{CSV}1{ROW.replace('3.5', '2')}", "line 4.*second sweep"),
        (f"{CSV}oops\n3{ROW}", "line 4: text"),
        (f"{CSV}\n{BIASES}", "line 5: a table with other columns"),
        (PNA.removesuffix("END\n"), "no END"),
        (CITI.removesuffix("END\n"), "line 28.*cut off"),
        (CITI.rpartition("BEGIN")[0], "4 DATA lines and 3 blocks"),
        (CITI.replace("MAG 2", f"MAG {10**12}").replace("2e9 2", "2e9 1e12"), "2 values where 1000000000000"),
        (CITI.replace("2e9 2", "2e9 1e12"), "line 13.*announces 2"),
        (CITI.replace("] RI", "] MAG"), "phase"),
        (CITI.replace("S[2,2]", "S[3,3]"), "two-port"),
        (CITI.replace("1e9 2e9", "1 2"), "cannot be in Hz"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "file,device,vgs,freq,s21\na.s2p,A,0.6,1e9,3\n",
        "device,vgs,method,parameter,value\nA,0.6,fit,s21,3\n",
        "Vgs,Vds,Id,ft\n0.6,1.2,0.004,1e11\n",
    ],
)
def test_other_tables_are_no_traces(text):
    with pytest.raises(InputError, match="unknown"):
        read(text)


@pytest.mark.parametrize(
    ("comment", "expected"),
    [
        ("Vgs = 0.6 V", {"vgs": 0.6}),
        ("Vgs = 600 (mV), Vds = 900 [mV], Vbs = 0 (a guess)", {"vgs": 0.6, "vds": 0.9, "vbs": 0}),
        ("VGS=-0,5V VDS=900mV; Id: 12.5 µA", {"vgs": -0.5, "vds": 0.9, "id": 12.5e-6}),
        ("Vg=0.6,Vd=1.2,Ig=1e-9", {"vgs": 0.6, "vds": 1.2, "ig": 1e-9}),
        ("Device L130, Vgs 0.6 V, Vds 1.2 V, Vbs 0 V", {"vgs": 0.6, "vds": 1.2, "vbs": 0}),
        ("Vb = 0.8 V, Vc = 1.5 V", {"vgs": 0.8, "vds": 1.5}),
        ("L = 0.15 µm, W = 80 um, Wf=5u nf=16", {"gate_length": 1.5e-7, "finger_width": 5e-6, "fingers": 16}),
        ("Vgs = 0 to 1.2 V, Vds = 0.3, 0.6", {}),
        ("Vgs = 0.25 V to 1.2 V; Vds=0:0.1:1", {}),
        ("Vgs step = 0.1 V, max Id = 10 mA, ID: 7, NF = 2.1 dB", {}),
        ("Short: L = 5 pH\n! Thru L = 200 um\n! Cal kit L = 1 mm", {}),
        ("Open-short de-embedded", {"deembedded": "yes"}),
        ("Calibration: LRRM; deembedded with open and short", {"deembedded": "yes"}),
        ("De-embedding: open-short", {"deembedded": "yes"}),
        ("Not de-embedded: includes any pads and feed lines", {}),
        ("deembedded = 0\n! to be de-embedded\n! De-embedding: none\n! non-deembedded", {}),
        ("Cables de-embedded\n! Correction: S11(Full 2 Port, de-embedded)", {}),
        ("simulated open dummy", {"simulated": "yes"}),
        ("SIMULATED data, from a simulated bench: not a measurement", {"simulated": "yes"}),
        ("not simulated\n! Simulated: no\n! simulated vs measured\n! Fixture simulator on", {}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_comments(comment, expected, encoding):
    for body in (TOUCHSTONE, CSV):
        (t,), warnings = read(f"! {comment}\n{body}", encoding)
        found = {
            **t.device.model_dump(exclude={"name", "labels"}),
            **t.bias._asdict(),
            "id": t.id,
            "ig": t.ig,
        }
        found |= {name: t.labels.get(name) for name in ("deembedded", "simulated")}
        assert {name: value for name, value in found.items() if value is not None} == expected
        assert not warnings


@pytest.mark.parametrize(
    ("comment", "doubt"), [("Vgs = 1 V\n! Vgs = 2 V", "neither is used"), ("L = 0.15", "needs a unit")]
)
def test_an_ambiguous_comment_is_not_used(comment, doubt):
    (trace,), (warning,) = read(f"! {comment}\n{TOUCHSTONE}")
    assert (trace.bias, trace.device.gate_length) == (Bias(), None)
    assert doubt in warning


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [CITI, PNA, BIASES, f"! Vg=1 V, L=1 um, nf=2\n{TOUCHSTONE}"],
    ids=["citi", "pna", "biases", "comments"],
)
@settings(max_examples=200)
@given(st.randoms(use_true_random=True))
def test_damage_gives_a_refusal_or_a_valid_read(text, random):
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(text) + 1)
        piece = random.choice([*JUNK, "9" * 12, text[random.randrange(len(text) + 1) :][:40]])
        text = text[:start] + piece + text[start + random.choice([0, 0, 1, 1, 5, 40, 9999]) :]
    try:
        traces, _ = read(text)
    except (InputError, NotApplicable):
        return
    assert traces
    assert all(np.isfinite([v for v in (*t.bias, t.id, t.ig) if v is not None]).all() for t in traces)


def test_ordinary_forms_read_as_the_clean_one(reference_data):
    folder, registry = reference_data / "forms" / "ordinary", Registry()
    (clean,) = read_file(folder / "clean.s2p", registry)
    paths = list(folder.iterdir())
    assert len(paths) >= 23
    for path in paths:
        (trace,) = read_file(path, registry)
        np.testing.assert_allclose(trace.frequency, clean.frequency)
        np.testing.assert_allclose(trace.s, clean.s, atol=1e-7, err_msg=path.name)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("two-different-sweeps.s2p", r"line \d+: .*second sweep"),
        ("cut-off.s2p", r"line \d+: .*cut off"),
        ("no-data.s2p", "no data"),
        ("one-port.s2p", r"line \d+: .*one-port"),
        ("count-mismatch.ts", r"line \d+: .*Number of Frequencies"),
    ],
)
def test_broken_forms_are_refused(reference_data, name, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_file(reference_data / "forms" / "broken" / name, Registry())


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_a_pickle_is_not_loaded(tmp_path, protocol):
    class Witness:
        def __reduce__(self):
            return Path.touch, (tmp_path / "loaded",)

    (tmp_path / "a.s2p").write_bytes(pickle.dumps(Witness(), protocol))
    with pytest.raises(UnknownFormat):
        read_file(tmp_path / "a.s2p", Registry())
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("name", "encoding"), [("Образец", "cp1251"), ("样品", "gbk"), ("サンプル", "cp932"), ("시료", "cp949")]
)
def test_a_name_in_another_code_page_is_not_garbled_silently(tmp_path, name, encoding):
    index, plan = tmp_path / "index.csv", tmp_path / "plan.yaml"
    index.write_text(f"file,device\na.s2p,{name}\n", encoding)
    assert "save the file as UTF-8" in read_index(index).warnings[0]
    plan.write_text(f"# {name}\nname: {name}\n", encoding)
    with pytest.raises(InputError, match=r"line 2: name.*UTF-8"):
        load_plan(plan)
    for text, good in ((name, "utf-8"), (name, "utf-16"), ("Größe 5 µm", "cp1252")):
        index.write_text(f"file,device\na.s2p,{text}\n", good)
        assert not read_index(index).warnings
