import pytest

from labauto import Device, InputError
from labauto_plugins.bsim4.cards import choose_core
from labauto_plugins.bsim4.macro import subcircuit

DEVICE = Device(name="L70", gate_length=70e-9, finger_width=5e-6, fingers=32)
N, P = ".model n nmos level=54\n", ".model p pmos level=54\n"


@pytest.fixture
def core(tmp_path):
    def chosen(text, kind="nmos", name=None):
        (tmp_path / "card.lib").write_text(text)
        return choose_core(tmp_path / "card.lib", name, kind, DEVICE)

    return chosen


def test_only_the_model_reaches_the_netlist(core):
    card = """A title
.PARAM dv = 0.01
.control
echo hello
.endc
V1 a 0 1
.MODEL Nch NMOS ( LEVEL = 54 $ BSIM4
* between the lines
+ VTH0 = '0.4 + dv', rdsw={2 * (1 + dv)} rgatemod=3 )
.end
"""
    found = core(card)
    text = subcircuit("fet", found, DEVICE)
    assert "echo" not in text and "v1" not in text.lower() and ".control" in found.notes[0]
    for part in (
        ".param dv=0.01",
        "vth0='0.4+dv'",
        "rsw='(2*(1+dv))/2'",
        "rdsmod=1",
        "rbodymod=1",
        "rgatemod=0",
    ):
        assert part in text


def test_the_model_follows_polarity_name_and_size(core):
    assert core(N + P).name == "n" and core(N + P, "pmos").name == "p"
    assert core(N + ".model hvt nmos level=14", name="HVT").name == "hvt"
    bins = [("1", "50n", "70n"), ("2", "70n", "0.2u"), ("3", "0.2u", "1e-6")]
    assert core("".join(f".model n.{k} nmos level=54 lmin={a} lmax={b}\n" for k, a, b in bins)).name == "n.2"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no BSIM4"),
        (".model n nmos level=49", "level=54"),
        (P, "type nmos"),
        (N + ".model hvt nmos level=54", "holds n, hvt; choose one"),
        (N + N, "line 2: model n is defined twice"),
        (".include other.lib\n" + N, "line 1: other files are not included"),
        (".lib 'other.lib' tt\n" + N, "other files are not included"),
        (f".lib tt\n{N}.endl\n.lib ff\n", "several corners"),
        (f".subckt fet d g s b\n{N}.ends", "inside subcircuits"),
        (".option scale=1e-6\n" + N, "scale"),
        (".model n nmos level=54 lmin=1u", "do not include"),
        (".model n nmos level=54 vth0", "name=value is expected at 'vth0'"),
    ],
)
def test_an_unusable_card_is_refused_with_its_cause(core, text, cause):
    with pytest.raises(InputError, match=cause):
        core(text)
