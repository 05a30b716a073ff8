from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labauto import DataFile, InputError
from labauto.importing.importer import Importer
from labauto.importing.read_file import read_file, read_noise
from labauto.registry import Registry
from labauto_plugins.readers.noise_table import NoiseTable

REGISTRY = Registry()
S = "".join(f"{f} 0.9 -{10 * f} 3 160 0.03 80 0.7 -10\n" for f in (1, 2, 3))
NOISE = "1 0.5 0.8 20 0.4\n2.5 0.7 0.7 45 0.3\n"
VERSION_2 = (
    "[Version] 2.0\n# GHz S MA R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Network Data]\n"
)
ACDATA = f"VAR Vg = 0.5\nBEGIN ACDATA\n# GHz S MA R 50\n% F n11x n11y n21x n21y n12x n12y n22x n22y\n{S}"
GAMMA = np.array([0.8 * np.exp(np.radians(20) * 1j), 0.7 * np.exp(np.radians(45) * 1j)])
ROWS = [(1e9, 0.5, GAMMA[0].real, GAMMA[0].imag, 20), (2.5e9, 0.7, GAMMA[1].real, GAMMA[1].imag, 15)]
MDM = (
    "BEGIN_HEADER\n ICCAP_INPUTS\n  freq F LIST 1 2 1e9 2.5e9\n  vg V G GROUND SMU 0 CON 0.5\n ICCAP_OUTPUTS\n{}"
    "  NFmin U\n  Gopt U\n  Rn U\nEND_HEADER\nBEGIN_DB\n#freq {} NFmin R:Gopt(1,1) I:Gopt(1,1) Rn\n{}END_DB\n"
)
S_COLUMNS = " ".join(f"{part}:S({i},{j})" for i in "12" for j in "12" for part in "RI")


def rows(between=""):
    return "".join(f"{f} {between} {' '.join(map(str, rest))}\n" for f, *rest in ROWS)


def written(folder, text, name="a.txt"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    "text",
    [
        f"# GHz S MA R 50\n{S}! noise\n{NOISE}",
        f"{VERSION_2}{S}[Noise Data]\n1 0.5 0.8 20 20\n2.5 0.7 0.7 45 15\n[End]\n",
        f"{ACDATA}END\nBEGIN NDATA\n# GHz S MA R 50\n% F nfmin n11x n11y rn\n{NOISE}END\n",
        f"{ACDATA}% F nfmin n11x n11y rn\n{NOISE}END\n",
        f"{ACDATA}{NOISE}END\n",
        f"{ACDATA}END\nBEGIN NP\n% freq(real) NFmin(real) Sopt(complex) Rn(real)\n{rows()}END\n",
        MDM.format("  S S G D GROUND NWA M\n", S_COLUMNS, rows("0.9 0 0.01 0 -3 0.2 0.7 0")),
        MDM.format("", "", rows()),
        "Freq (GHz);NFmin [dB];|Γopt|;Γopt angle (°);Rn/50\n1;0,5;0,8;20;0,4\n2,5;0,7;0,7;45;0,3\n",
        f"frequency nfmin gamma_opt_re gamma_opt_im rn\n{rows()}",
    ],
)
def test_every_form_gives_the_same_parameters(tmp_path, text):
    notes = []
    (data,) = read_noise(written(tmp_path, text), REGISTRY, notes)
    assert not notes and list(data.frequency) == [1e9, 2.5e9] and list(data.figure) == [0.5, 0.7]
    np.testing.assert_allclose(data.source, GAMMA)
    np.testing.assert_allclose(data.rn, [20, 15])


def test_a_number_of_fingers_heads_no_noise():
    text = "! Vg=1 V, L=1 um, nf=2 # GHz S RI R 50\n1 0.1 0.2 0.03 0.04 -3.5 0.6 0.7 0.8\n"
    assert not NoiseTable().recognises(DataFile(Path("data"), text.encode()))


def test_the_optimum_source_is_brought_to_50_ohms(tmp_path):
    (m,) = read_file(written(tmp_path, f"# GHz S MA R 75\n{S}1 0.5 0 0 0.4\n2 0.5 0 0 0.4\n"), REGISTRY)
    assert m.noise_data.source[0] == pytest.approx(0.2) and m.noise_data.rn[0] == pytest.approx(30)


@given(
    st.floats(1, 3000),
    st.sampled_from(["nf50", "NF (dB)", "Te (K)", "noise temperature", "noise factor", "NF (linear)"]),
)
def test_figures_temperatures_and_factors_agree(tmp_path_factory, kelvins, heading):
    factor = 1 + kelvins / 290
    value = (
        kelvins
        if "Te" in heading or "temp" in heading
        else factor
        if "factor" in heading or "lin" in heading
        else None
    )
    text = f"f (MHz),gain (dB),{heading}\n900,12,{10 * np.log10(factor) if value is None else value}\n"
    (data,) = read_noise(written(tmp_path_factory.mktemp("noise"), text), REGISTRY, [])
    assert (
        data.figure == pytest.approx([10 * np.log10(factor)])
        and data.frequency == [9e8]
        and data.source == [0]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("frequency,nf50\n2,1.5\n", "cannot be in Hz"),
        ("f (GHz),nf,tuner setting\n2,1.5,7\n", "not understood"),
        ("f (GHz),nf,gamma_s_mag\n2,1.5,0.3\n", "two columns"),
        ("f (GHz),nfmin\n2,1.5\n", "needs its source"),
        ("f (GHz),nf\n#DIV/0!,1.5\n3,1.6\n", "not a finite number"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_noise(written(tmp_path, text), REGISTRY, [])


@pytest.mark.parametrize("last", ["3 0.9 N/A 60 0.3\n", "3 0.9 0.6", "-3 0.9 0.6 60 0.3\n"])
def test_a_damaged_row_of_noise_costs_only_itself(tmp_path, last):
    notes = []
    (m,) = read_file(written(tmp_path, f"# GHz S MA R 50\n{S}{NOISE}{last}"), REGISTRY, notes)
    assert len(m.frequency) == 3 and len(m.noise_data.frequency) == 2
    assert [note.level for note in notes] == ["warning"] and "line 7" in notes[0].text


def test_an_index_gives_each_trace_its_rows_and_a_bad_file_costs_no_trace(tmp_path):
    for name in "abcd":
        written(tmp_path, f"# GHz S MA R 50\n{S}", f"{name}.s2p")
    written(tmp_path, "vgs (mV),f (GHz),nf\n500,1,1.0\n500,2,1.1\n700,1,2.0\n", "all.csv")
    index = "file,device,vgs,vds,noise\na.s2p,T,0.5,1,all.csv\nb.s2p,T,0.7,1,all.csv\n"
    index += "c.s2p,T,0.9,1,lost.csv\nd.s2p,T,1,1,low\n"
    written(tmp_path, index, "index.csv")
    importer = Importer([tmp_path], REGISTRY)
    a, b, c, d = importer
    assert list(a.noise_data.figure) == [1.0, 1.1] and list(b.noise_data.figure) == [2.0]
    assert c.noise_data is None and d.labels["noise"] == "low"
    assert [note.level for note in importer.notes if ".csv" in note.text] == ["warning"]
