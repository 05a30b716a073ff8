"""MDM and MDIF, and random damage to every format."""

from itertools import permutations, product
from pathlib import Path

import numpy as np
import pytest
from file_forms import JUNK
from hypothesis import given, settings
from hypothesis import strategies as st

from labauto import Bias, DataFile, InputError, NotApplicable
from labauto_plugins.readers import labauto_readers

SWEEPS = {"freq": [1e9, 2e9, 3e9], "vg": [0.5, 0.75], "vd": [0.25, 1.0]}
ACDATA = """REM two biases
VAR Vg = 600 mV
VAR Vd(real) = 1.2
VAR Id_mA = 5
VAR wafer(2) = "W 7"
BEGIN ACDATA
# AC( GHZ S MA R 50 FC 1 0 )
% F n11x n11y n21x n21y
% n12x n12y n22x n22y
1 .9 0 4 180
  .01 90 .5 0
END
BEGIN NDATA
# GHz S MA R 50
% F nfmin n11x n11y rn
1 .6 .7 20 .4
END
VAR Vg = 0.9
BEGIN ACDATA
# MHz S RI R 50
% F n11x n11y n21x n21y n12x n12y n22x n22y
1000 .9 0 -5 0 0 .01 .5 0
END
"""


def read(text):
    file = DataFile(Path("data"), text.encode())
    readers = [kind() for kind in labauto_readers() if kind().recognises(file)]
    if not readers:
        raise file.error("unknown")
    return list(readers[0].read(file)), file.warnings


def s_at(freq, vg, vd):
    return np.array([[freq / 1e10, 0.01j], [-vg, vd * 1j]])


def mdm(order=tuple(SWEEPS), output="S", source=0.0):
    text = f"""! VERSION = 6.00
BEGIN_HEADER
 ICCAP_INPUTS
  freq F LIST {order.index("freq") + 1} 3 1G 2G 3G
  vd V D GROUND SMU2 0.1 LIN {order.index("vd") + 1} 0.25 1 2 0.75
  vg V G GROUND SMU1 0.1 LIN {order.index("vg") + 1} 0.5 0.75 2 0.25
  vs V S GROUND SMU3 0.1 CON {source}
  vb V B GROUND SMU4 0.1 SYNC -1 -500m vg
 ICCAP_OUTPUTS
  id I D GROUND SMU2 M
  {output} S G D GROUND NWA M
 ICCAP_VALUES
  LOT "A 7!"
END_HEADER
"""
    inner, *outer = order
    headings = " ".join(f"{part}:{output}({i},{j})" for i in "12" for j in "12" for part in "RI")
    for values in product(*(SWEEPS[name] for name in outer)):
        point = dict(zip(outer, values, strict=True))
        text += "BEGIN_DB\n" + "".join(f" ICCAP_VAR {k} {v}\n" for k, v in point.items())
        text += f" #{inner} id {headings}\n"
        for value in SWEEPS[inner]:
            point[inner] = value
            row = [point[inner], point["vg"] / 100, *s_at(**point).view(float).ravel()]
            text += " ".join(map(str, row)) + "\n"
        text += "END_DB\n"
    return text


def mdif(*blocks):
    body = "BEGIN s\n# I2(real) = 0.02\n% freq(real) S[1,1](complex) S[1,2](complex) S[2,1](3) S[2,2](3)\n"
    return "".join(
        "".join(f"VAR {item}\n" for item in block.split()) + f"{body}1e9 .9 0 0 .01 -4 0 .5 0\nEND\n"
        for block in blocks
    )


@pytest.mark.parametrize("order", list(permutations(SWEEPS)))
def test_mdm_in_any_sweep_order(order):
    traces, warnings = read(mdm(order))
    assert sorted(t.bias for t in traces) == [(g, d, -g - 0.5) for g in SWEEPS["vg"] for d in SWEEPS["vd"]]
    for trace in traces:
        np.testing.assert_array_equal(trace.s, [s_at(f, *trace.bias[:2]) for f in SWEEPS["freq"]])
        assert (trace.id, trace.ig, trace.labels) == (trace.bias.vgs / 100, None, {"LOT": "A 7!"})
    assert not warnings


def test_mdm_bias_is_against_the_source():
    assert read(mdm(source=1.0))[0][0].bias == Bias(-0.5, -0.75, -2.0)


def test_mdm_with_only_deembedded_data_says_so():
    assert read(mdm(output="S_deemb"))[0][0].labels["deembedded"] == "yes"


def test_mdm_that_stops_early():
    with pytest.raises(InputError, match="cut off"):
        read(mdm().removesuffix("END_DB\n"))
    assert "announces 12 rows, but there are 9" in read(mdm().rpartition("BEGIN_DB")[0])[1][0]


def test_measured_files(reference_data):
    traces, _ = read((reference_data / "ihp-hbt" / "spar_vcb025.mdm").read_text("utf-8"))
    first = traces[0]
    assert (len(traces), first.bias, first.id, first.ig) == (37, (0.68, 0.93, 0), 1.5458e-5, 2.111e-8)
    assert first.s[0, 1, 0] == -0.0648425 + 0.000332802j
    traces, _ = read((reference_data / "chalmers-fet" / "FP1.mdif").read_text("utf-8"))
    assert (len(traces), traces[0].bias, traces[0].id) == (79, Bias(-6, 0), 7.251e-5)
    with pytest.raises(NotApplicable):
        read((reference_data / "ihp-hbt" / "fg_vcb0_RF.mdm").read_text("utf-8"))


def test_mdif_acdata():
    (first, second), _ = read(ACDATA)
    assert (first.bias, first.id, first.labels) == (Bias(0.6, 1.2), 0.005, {"wafer": "W 7"})
    assert (second.bias, second.frequency[0]) == (Bias(0.9, 1.2), 1e9)
    np.testing.assert_allclose(first.s[0], [[0.9, 0.01j], [-4, 0.5]], atol=1e-12)


@pytest.mark.parametrize(
    ("variables", "bias"),
    [
        ("V1=0.99 V1_SET=1 V2_SET=2", Bias(1, 2)),
        ("VGS=1 VDS=2 VBS=-1", Bias(1, 2, -1)),
        ("Vg=1 Vd=2 Vb=0 Vs=3", Bias(-2, -1, -3)),
        ("Vb=0.8 Vc=2", Bias(0.8, 2)),
        ("Vg(mV)=600 index=2", Bias(0.6)),
    ],
)
def test_mdif_names_of_the_bias(variables, bias):
    (trace,), _ = read(mdif(variables))
    assert (trace.bias, trace.id, trace.s[0, 1, 0]) == (bias, 0.02, -4)


def test_another_swept_variable_makes_another_device_but_a_counter_does_not():
    traces, _ = read(mdif("Vg=1 T=25", "Vg=1 T=85"))
    assert [t.device.name for t in traces] == ["T=25", "T=85"]
    traces, _ = read(mdif("Vg=1 n=1", "Vg=2 n=2"))
    assert len({t.device.name for t in traces}) == 1


ROWS = "".join(f"{f} 0.1 0.2 3 0.4 0.05 0.06 0.7 0.8\n" for f in range(1, 6))
VERSION_2 = "[Version] 2.0\n# GHz H DB R 50\n[Two-Port Data Order] 12_21\n[Reference] 50 75\n[Network Data]\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [f"# GHz S RI R 50\n{ROWS}1 2 3 4 5\n", f"{VERSION_2}{ROWS}[End]\n", mdm(), ACDATA, mdif("Vg=1", "Vg=2")],
    ids=["touchstone-1", "touchstone-2", "mdm", "acdata", "mdif"],
)
@settings(max_examples=300)
@given(st.randoms(use_true_random=True))
def test_damage_gives_a_refusal_or_a_valid_read(text, random):
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(text) + 1)
        piece = random.choice([*JUNK, text[random.randrange(len(text) + 1) :][:40]])
        text = text[:start] + piece + text[start + random.choice([0, 0, 1, 1, 5, 40, 9999]) :]
    try:
        traces, _ = read(text)
    except (InputError, NotApplicable):
        return
    assert traces
    assert all(np.isfinite([v for v in (*t.bias, t.id, t.ig) if v is not None]).all() for t in traces)
