from pathlib import Path

import numpy as np
import pytest
from file_forms import from_z
from hypothesis import given
from hypothesis import strategies as st

from labauto import DataFile, InputError
from labauto_plugins.readers.touchstone import Touchstone

ROW = " 0.1 0.2 3 0.4 0.05 0.06 0.7 0.8\n"
HEAD = "# GHz S RI R 50\n"
V2 = f"[Version] 2.0\n{HEAD}[Number of Ports] 2\n"


def read(content, name="a.s2p"):
    file = DataFile(Path(name), content if isinstance(content, bytes) else content.encode())
    assert Touchstone().recognises(file)
    (trace,) = Touchstone().read(file)
    return trace, file.warnings


@pytest.mark.parametrize("parameter", "SYZHG")
@given(st.randoms(use_true_random=True))
def test_any_network_in_any_form_reads_back(parameter, random):
    rng = np.random.default_rng(random.getrandbits(32))
    f = np.cumsum(rng.integers(1, 99, random.randint(1, 8))) * 1e8
    z = 60 * (rng.normal(size=(len(f), 2, 2)) + 1j * rng.normal(size=(len(f), 2, 2)))
    version_2 = random.random() < 0.5
    ohms = [random.choice([1, 50, 75]) for _ in "12"] if version_2 else [random.choice([1, 50, 75])] * 2
    m = from_z(z if version_2 or parameter == "S" else z / ohms[0], parameter, ohms)
    order = random.choice(["12_21", "21_12"]) if version_2 else "21_12"
    m = (m if order == "12_21" else m.transpose(0, 2, 1)).reshape(-1, 4)
    form = random.choice(["RI", "MA", "DB"])
    first = {"RI": m.real, "MA": abs(m), "DB": 20 * np.log10(abs(m))}[form]
    pairs = np.stack([first, m.imag if form == "RI" else np.angle(m, deg=True)], axis=2).reshape(-1, 8)
    unit, scale = random.choice([("Hz", 1), ("kHz", 1e3), ("MHZ", 1e6), ("ghz", 1e9)])
    point, gap = random.choice([(".", " "), (".", "\t"), (".", ","), (".", ", "), (",", " "), (",", ";")])
    exponent, wrap = random.choice("eED"), random.choice([gap, gap, "\n  "])

    def line(values):
        return gap.join(f"{v:.14e}".replace(".", point).replace("e", exponent) for v in values)

    rows = [line([x / scale, *p[:4]]) + wrap + line(p[4:]) for x, p in zip(f, pairs, strict=True)]
    rows = rows[:: random.choice([1, -1])]
    lines = ["# " + " ".join(random.sample([unit, parameter, form, f"R {ohms[0]}"], 4)) + " ! 5 µm"]
    noise = [line([f[0] / scale * k, 0.6, 0.7, 20, 0.4]) for k in (1, 2)] * random.randint(0, 1)
    if version_2:
        lines = ["[Version] 2.0", *lines, "[Number of Ports] 2", f"[Two-Port Data Order] {order}"]
        lines += [f"[Reference] {ohms[0]}\n{ohms[1]}", f"[Number of Frequencies] {len(f)}", "[Network Data]"]
        noise = ["[Noise Data]", *noise, "[End]"]
    text = "\n".join(["! made up", "", *lines, *rows, *noise]).replace(
        "\n", random.choice(["\n", "\r\n", "\r"])
    )
    trace, warnings = read(text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    np.testing.assert_allclose(trace.frequency, f, rtol=1e-13)
    np.testing.assert_allclose(trace.s, from_z(z, "S", [50, 50]), atol=1e-8)
    assert not warnings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD, "no data"),
        (f"{HEAD}1{ROW}2 0.1 0.2 3 0.4\n", "line 3.*cut off"),
        (f"{HEAD}1{ROW}2 0.1 0.2 3\n3 1 2 3 4\n4{ROW}", "line 3: a row has 4"),
        (f"{HEAD}1 0 0\n2 0 0\n3 0 0\n", "line 2.*one-port"),
        (f"{HEAD}1{ROW}2{ROW.replace('0.4', 'nan')}", "line 3: 'nan'"),
        (f"{HEAD}1{ROW}2{ROW}1{ROW.replace('3', '2')}", "line 4.*second sweep"),
        (f"{HEAD}1{ROW}3{ROW}2{ROW.replace('3', '2')}4{ROW}", "line 4.*second sweep"),
        (f"{HEAD}1{ROW}# GHz S MA R 50\n2{ROW}", "line 3.*contradicts"),
        (f"{HEAD}1e9{ROW}", "check the unit"),
        (f"# GHz S RI R 0\n1{ROW}", "positive resistance"),
        (f"# GHz S\n1{ROW.replace('3', '-3')}", "not MA"),
        (f"{HEAD}1{ROW}! Port Impedance 43 0 43 0\n", "renormalised"),
        (HEAD + "".join(f"{f}{ROW}" for f in "123").replace("0.8", "8.0E-01")[:-5], "line 4.*cut off"),
        (f"{V2}[Network Data]\n1{ROW}[End]\n", "S21 cannot be told"),
        (f"{V2}[Two-Port Data Order] 12_21\n[Number of Frequencies] 2\n[Network Data]\n1{ROW}", "is 2, but"),
        (f"[Version] 2.0\n{HEAD}[Number of Ports] 4\n", "4-port"),
    ],
)
def test_damage_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=rf"a\.s2p.*{cause}"):
        read(text)


def test_the_row_at_0_hz_is_dropped_aloud():
    trace, warnings = read(f"{HEAD}0{ROW}1{ROW}")
    assert list(trace.frequency) == [1e9]
    assert warnings == ["a.s2p, line 2: the row at 0 Hz is dropped"]


def test_segments_that_agree_within_noise_are_joined():
    trace, warnings = read(f"{HEAD}1{ROW}2{ROW}3{ROW}3{ROW.replace('0.1', '0.101')}4{ROW}5{ROW}")
    assert list(trace.frequency) == [1e9, 2e9, 3e9, 4e9, 5e9]
    assert "joined" in warnings[0]


def test_half_a_matrix_is_mirrored():
    trace, _ = read(f"{V2}[Matrix Format] Lower\n[Network Data]\n1 .1 0\n.2 0 .3 0\n[End]\n")
    assert trace.s[0].tolist() == [[0.1, 0.2], [0.2, 0.3]]
