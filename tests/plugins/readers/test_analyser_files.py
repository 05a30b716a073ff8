"""I-V and C-V in the forms of real parameter analysers and of people's scripts."""

import io
import sqlite3
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from bench_data import cli
from hypothesis import given
from hypothesis import strategies as st

import labauto
from labauto import DcSweep, InputError
from labauto.importing.filename_parser import read_name
from labauto.importing.read_file import read_data
from labauto.importing.structure_names import structure_name, temperature_by_name
from labauto.pluginapi.registry import Registry

REGISTRY = Registry()
GATE = np.linspace(0, 1.2, 49).round(3)


def current(vgs, vds=0.05, threshold=0.5):
    def inverted(volts):
        return np.log1p(np.exp(volts / 0.052)) ** 2

    pinch = (vgs - threshold) / 1.3
    return 1e-6 * (inverted(pinch) - inverted(pinch - vds))


def rows(*columns, delimiter=",", start=""):
    table = zip(*np.broadcast_arrays(*columns), strict=True)
    return "".join(start + delimiter.join(map(str, row)) + "\n" for row in table)


@pytest.fixture
def extract(tmp_path):
    def run(files, **options):
        for name, content in files.items():
            path = tmp_path / "in" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return labauto.extract(tmp_path / "in", jobs=1, **options)

    return run


@pytest.fixture
def read(tmp_path):
    def sweeps(content, name="n1.csv", **columns):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(tmp_path / name, REGISTRY, [], columns)[1]

    return sweeps


def figure(run, name):
    found = run.results[run.results.parameter == name]
    return found.iloc[0]


def said(run):
    return " ".join(run.checks.message)


def is_the_curve(sweeps, vds=0.05):
    [sweep] = sweeps
    same = np.allclose(sweep.values["id"], current(GATE, vds), rtol=1e-9, atol=0)
    return same and np.allclose(sweep.vgs, GATE, atol=1e-12) and np.allclose(sweep.vds, vds, atol=0)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_double_sweep_gives_both_thresholds(extract, order):
    there, back = GATE[order], GATE[order][::-1]
    run = extract(
        {
            "n1.csv": "Vg,Vd,Id\n"
            + rows(there, 0.05, current(there))
            + rows(back, 0.05, current(back, threshold=0.6))
        }
    )
    assert figure(run, "hysteresis").value == pytest.approx(0.1, abs=2e-3)
    assert figure(run, "vth_return").value - figure(run, "vth").value == pytest.approx(0.1, abs=0.01)
    assert "double sweep" in said(run) and "several currents" not in said(run)


@given(st.integers(4, 30), st.integers(1, 4), st.booleans(), st.booleans())
def test_only_a_return_over_the_same_biases_is_a_way_back(points, curves, double, serpentine):
    gate, parts = np.linspace(0, 1, points), []
    for k in range(curves):
        own = gate[::-1] if serpentine and k % 2 and not double else gate
        parts += [(v, 0.1 * (k + 1)) for v in (np.append(own, own[::-1]) if double else own)]
    vgs, vds = np.transpose(parts)
    there, back = DcSweep(vgs, vds, 0.0, {"id": np.arange(len(vgs), dtype=float)}).branches()
    assert len(there) == points * curves and (len(back) == points * curves if double else back is None)


def record(time, threshold, target="dev1", drain=0.05, limit=0.1):
    return (
        "SetupTitle, IdVg\nTestParameter, Channel.VName, Vtgs, Vds\nTestParameter, Channel.Func, VAR1, CONST\n"
        f"TestParameter, Measurement.Bias.Source, 0, {drain}\nTestParameter, Measurement.Bias.Compliance, 1, {limit}\n"
        f"MetaData, TestRecord.RecordTime, 01/02/2020 {time}\nMetaData, TestRecord.TestTarget, {target}\n"
        "TestParameter, Function.User.Name, IDS\nDataName, Vtgs, Id, IDS\n"
    ) + rows(
        GATE, np.minimum(current(GATE, drain, threshold), limit), 7.0, start="DataValue, ", delimiter=", "
    )


@pytest.mark.parametrize("one_file", [True, False])
def test_of_repeats_the_newest_counts_and_their_disagreement_is_told(extract, one_file):
    new, old = record("15:03:00", 0.3), record("15:01:00", 0.5)
    run = extract({"x.csv": new + old} if one_file else {"a.csv": new, "b.csv": old})
    assert list(run.devices) == ["dev1"] and figure(run, "vth").value == pytest.approx(0.32, abs=0.02)
    assert "several currents at one bias" in said(run)


def test_a_curve_that_its_compliance_cuts_has_a_flagged_on_current(extract):
    assert (
        "compliance" in figure(extract({"x.csv": record("15:00:00", 0.5, drain=1.2, limit=5e-5)}), "ion").flag
    )


def test_the_plain_form_of_easyexpert_says_which_settings_it_took(extract):
    head = 'Setup title,"t"\nDevice ID,\nName,Lg,Wg,Temp,IdMax\nValue,1E-06,1E-05,85,0.1\nOutput.List.Data,Vg,Vd,Id\n'
    run = extract({"n1.csv": head + "Vg,Vd,Id\n" + rows(GATE, 0.05, current(GATE))})
    device = run.devices["n1"]
    assert (device.gate_length, device.finger_width, device.temperature) == (1e-6, 1e-5, 358.15)
    assert "Lg = 1E-06" in said(run) and is_the_curve(run.dc_sweeps())


@pytest.mark.parametrize(
    "text",
    [
        "Vg\tId (mA)\tVd\n"
        + "".join(f"{1e3 * v} mV\t{1e6 * i} uA\t50 mV\n" for v, i in zip(GATE, current(GATE), strict=True)),
        "Vg,Id,Vd\n" + rows(GATE, current(GATE)).replace("\n", ",0.05\n", 1),
        "V_G\tI_DS (A)\n" + rows(GATE, current(GATE), delimiter="\t") + "\nV_DS = \t0.05\nAverages = \t5\n",
        "#Parameters:\n#\tDrain voltage: 0.05 V\n#\tGate voltage (first): 0 V\nGate Voltage,Drain Current\n"
        + rows(GATE, current(GATE)),
        '# a_set\tb\tc\n# "Gate voltage"\t"Vd"\t"Id"\n# 49\n'
        + rows(GATE, 0.05, current(GATE), delimiter="\t"),
        "t\t\tVg\t\tVd\t\tId\n" + rows(1.5, GATE, 0.05, current(GATE), delimiter="\t"),
        "DrainI(1),DrainV(1),GateV(1),ID(1)\n" + rows(current(GATE), 0.05, GATE, 3.0),
        "GM,Vg,Vd,Id\n" + rows("#REF", GATE, 0.05, current(GATE)),
        "Vbg,Vd,Id\n" + rows(GATE, 0.05, current(GATE)),
    ],
    ids=[
        "units",
        "first row",
        "footer",
        "pymeasure",
        "qcodes",
        "double tabs",
        "formula",
        "error first",
        "back gate",
    ],
)
def test_these_forms_hold_the_same_curve(read, text):
    assert is_the_curve(read(text))


def test_each_table_has_the_footer_below_it(read):
    first, second = read(
        "".join(f"Vg,Id\n{rows(GATE, current(GATE, vds))}Vd = {vds} V\n" for vds in (0.05, 1.2))
    )
    assert is_the_curve([first]) and is_the_curve([second], 1.2)


def test_status_letters_flag_their_rows(read):
    sound, limited = read(
        "Vg\tVd\tId\n0 V\t1 V\t1 uA\n1 V\t1 V\tN 2 uA\n2 V\t1 V\tC 3 uA\n3 V\t1 V\tX 4 uA\n"
    )
    assert sound.vgs.tolist() == [0, 1] and limited.vgs.tolist() == [2] and limited.flag == "in compliance"


def keithley_sheets():
    settings = [
        ["Device Terminal", "Drain", "Gate"], ["Name", "DrainV", "GateV"],
        ["Forcing Function", "Voltage Step", "Voltage Sweep"],
        ["Start/Level", 0.05, 0], ["Stop", 1.2, 1.2], ["Step", 1.15, 0.025], ["Compliance", 0.1, 0.01],
    ]  # fmt: skip
    data = np.column_stack([current(GATE), GATE, current(GATE, 1.2), GATE]).tolist()
    return {
        "Data": [["DrainI(1)", "GateV(1)", "DrainI(2)", "GateV(2)"], *data],
        "Calc": [],
        "Settings": settings,
    }


def workbook(kind, sheets):
    book, saved = xlwt.Workbook() if kind == "xls" else openpyxl.Workbook(), io.BytesIO()
    for name, table in sheets.items():
        sheet = book.add_sheet(name) if kind == "xls" else book.create_sheet(name)
        for row, cells in enumerate(table):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell) if kind == "xls" else sheet.cell(row + 1, column + 1, cell)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("kind", ["xls", "xlsx"])
def test_a_workbook_takes_its_steps_from_its_settings(read, kind):
    first, second = read(workbook(kind, keithley_sheets()), f"n1.{kind}")
    assert is_the_curve([first]) and is_the_curve([second], 1.2)


def test_a_formula_is_not_evaluated(read):
    [sweep] = read(
        workbook("xlsx", {"a": [["Vg", "Vd", "Id"], [0, 1, 1e-6], [1, 1, "=1+1"], [2, 1, 3e-6]]}), "n1.xlsx"
    )
    assert sweep.vgs.tolist() == [0, 2]


def test_a_bad_workbook_is_named_with_its_cause_and_costs_no_other_file(extract):
    with zipfile.ZipFile(large := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(101 * 2**20))
    good, old = (workbook(kind, keithley_sheets()) for kind in ("xlsx", "xls"))
    locked = old[:512] + "EncryptedPackage".encode("utf-16-le")
    run = extract(
        {
            "a.xlsx": good,
            "b.xlsx": good[:2000],
            "c.xls": old[:900],
            "d.xlsx": large.getvalue(),
            "e.xlsx": locked,
        }
    )
    errors = " ".join(note.text for note in run.notes if note.level == "error")
    assert list(run.devices) == ["a"]
    for words in (
        "b.xlsx: the workbook is damaged",
        "c.xls: the workbook is damaged",
        "expands to 101 MiB",
        "e.xlsx: the workbook is locked",
    ):
        assert words in errors


def test_a_database_of_qcodes_has_a_row_for_each_reading(read):
    db = sqlite3.connect(":memory:")
    db.executescript("""
        CREATE TABLE experiments (exp_id, sample_name); INSERT INTO experiments VALUES (1, 'fet7');
        CREATE TABLE runs (run_id, exp_id, result_table_name, run_timestamp); INSERT INTO runs VALUES (1, 1, 'r-1', 0);
        CREATE TABLE layouts (layout_id, run_id, parameter, label, unit);
        INSERT INTO layouts VALUES (1, 1, 'dac1', 'Gate voltage', 'V'), (2, 1, 'smu_i', '', 'A'), (3, 1, 'ig', '', 'A');
        CREATE TABLE dependencies (dependent); INSERT INTO dependencies VALUES (2), (3);
        CREATE TABLE "r-1" (id INTEGER PRIMARY KEY, dac1, smu_i, ig);""")
    for vgs in GATE.tolist():
        db.execute(
            'INSERT INTO "r-1" VALUES (NULL, ?1, ?2, NULL), (NULL, ?1, NULL, 1e-13)',
            (vgs, float(current(vgs))),
        )
    sweeps = read(db.serialize(), "e.db", id="smu_i (A)", vds="50 mV")
    db.close()
    assert is_the_curve(sweeps) and sweeps[0].device.name == "fet7" and "ig" in sweeps[0].values


def test_an_unknown_table_lists_its_columns_and_its_advice_works(tmp_path):
    (file := tmp_path / "n1.csv").write_text("U1 [V],I2 [mA]\n" + rows(GATE, 1e3 * current(GATE)))
    assert "'U1 [V]', 'I2 [mA]'" in cli("extract", file, "--dry-run").text
    named = ("--column", "vgs=U1 [V]", "--column", "id=I2 [mA]", "--column", "vds=50mV")
    assert cli("extract", file, "--out", tmp_path / "run", *named).returncode == 0
    (tmp_path / "index.csv").write_text("file,device,columns\nn1.csv,n1,vgs=#1; id (mA)=#2; vds=50mV\n")
    assert is_the_curve(labauto.Run(tmp_path / "run").dc_sweeps()) and is_the_curve(
        labauto.extract(file).dc_sweeps()
    )


def test_a_table_without_headings_is_named_by_numbers(read):
    with pytest.raises(InputError, match="'#1', '#2'"):
        read(text := rows(GATE, current(GATE), delimiter=" "))
    assert is_the_curve(read(text, vgs="#1", id="#2", vds="0.05"))


def test_a_name_that_is_no_column_is_told(extract):
    run = extract({"n1.csv": "Vg,Vd,Id\n" + rows(GATE, 0.05, current(GATE))}, columns={"id": "Idd2"})
    assert "'Idd2', which was given for id, is no column" in said(run)


def test_what_a_table_lacks_is_named(read):
    steps = "DrainI(1),GateV(1),DrainI(2),GateV(2)\n" + rows(current(GATE), GATE, current(GATE, 1.2), GATE)
    raised = "Vg,Vd,Id\n" + rows(1.2 - GATE, 1.15, -current(GATE))
    source = "Source Voltage,Gate Voltage,Source Current,Gate Current\n" + rows(0.05, GATE, current(GATE), 0)
    for text, words in (
        (steps, r"Vds of curves \(1\) to \(2\)"),
        (raised, "source seems to be at 1.2 V"),
        (source, "no drain"),
    ):
        with pytest.raises(InputError, match=words):
            read(text)
    assert is_the_curve(read(steps, vds="0.05,1.2")[1:], 1.2)
    assert read(raised, vs="1.2V")[0].vgs == pytest.approx(-GATE, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "celsius", "doubted"),
    [
        ("n_T-40C", -40, True),
        ("n_-40C", -40, False),
        ("n-40C", 40, True),
        ("n_T-125C", 125, True),
        ("T = -20C", -20, False),
        ("n-85C", 85, False),
    ],
)
def test_a_dash_before_a_temperature(name, celsius, doubted):
    kelvins, doubt = temperature_by_name(name)
    assert kelvins == pytest.approx(celsius + 273.15) and bool(doubt) == doubted


def test_a_width_in_a_name_is_read_alike_however_it_is_spelled():
    first, second = read_name("W10u_nf4_L0p13u"), read_name("W10u0_nf4_L0u13")
    assert first.values == second.values and first.warnings.keys() == second.warnings.keys() == {
        "finger_width"
    }


@pytest.mark.parametrize(
    ("name", "structure"),
    [
        ("IdVg lin [dev1(1) ; 1_2_2020 3_04_05 PM]", "dev1"),
        ("n1 Id-Vd [(3) _ 11_14_2019 6_29_53 PM]", "n1"),
        ("n1_vgs-id#1@1", "n1"),
        ("vds-id#2@3", "site3"),
        ("n1_IdVg_2022-07-28 14_29_21", "n1"),
        ("n1_2020_01_02", "n1_2020_01_02"),
        ("n1_IdVgSat_20240105_101500", "n1"),
        ("20240105-1015_n1_lin", "n1"),
        ("n1_output_10h15m00s", "n1"),
        ("TFT#2", "TFT#2"),
        ("Device #2 IdVg#1", "Device #2"),
    ],
)
def test_time_stamps_and_tests_are_no_part_of_a_device(name, structure):
    assert structure_name(name).structure == structure


def test_cells_that_look_the_same_are_the_same(extract):
    table = "Vg,Vd,Id\n" + rows(GATE, 0.05, current(GATE))
    index = "file,device,temperature\na.csv,n 1,２７．５\nb.csv,n\xa01,27.5\n"
    [device] = extract({"a.csv": table, "b.csv": table, "index.csv": index}).devices.values()
    assert device.temperature == pytest.approx(300.65)


A, LINEAR, B = {"vth": 0.512, "ion": 331.3e-6, "dibl": 0.027}, {"vth": 0.512}, {"ft": 43.9e9}
CASES = {
    **dict.fromkeys(
        [
            "easyexpert-classic-list",
            "keithley-extra-id",
            "units-in-cells/plain",
            "one-device-many-names/b1500",
        ],
        A,
    ),
    **dict.fromkeys(
        ["constants-in-first-row", "keithley-workbook/xls", "keithley-workbook/xlsx", "repeats-disagree"],
        LINEAR,
    ),
    **dict.fromkeys(["easyexpert-user-function", "pymeasure-parameters", "units-in-cells/status"], LINEAR),
    **dict.fromkeys(["dash-before-current", "mdif-wrapped-heading", "mag-angle-in-one-cell"], B),
    "hysteresis-silent": {"vth": -7.819, "vth_return": -7.519, "hysteresis": 0.3},
    "hysteresis-warned": {"vth": 1.381, "vth_return": 1.981},
    "easyexpert-newest-first": {"vth": 0.312},
    "one-device-many-names/k4200": {"vth": 0.512, "ion": 331.3e-6},
    "easyexpert-dut-header": {"vth_cc": 0.486, "ion_per_width": 33.1},
    "easyexpert-top-gate": {"ion": 331.3e-6},
    "footer": {"vth": 0.512, "vth_cc": 0.486},
}


@pytest.mark.parametrize("case", CASES)
def test_the_rebuilt_public_files(reference_data, case):
    run = labauto.extract(reference_data / "analyser-files" / case, jobs=1)
    assert len(run.devices) == 1
    for name, value in CASES[case].items():
        assert figure(run, name).value == pytest.approx(value, rel=0.012) and not figure(run, name).flag


def test_the_rebuilt_files_of_compliance_and_capacitance(reference_data):
    def run(case):
        return labauto.extract(reference_data / "analyser-files" / case, jobs=1)

    for case, count in (("compliance-output-curves", 20), ("units-in-cells/status", 5)):
        done = run(case)
        assert (
            sum(len(sweep) for sweep in done.dc_sweeps() if sweep.flag) == count and figure(done, "ion").flag
        )
    [sweep] = run("easyexpert-cv").dc_sweeps()
    assert sweep.values["c_g_dsb"][::15] == pytest.approx([1e-12, 3e-12, 5e-12], rel=0.01)
    assert set(sweep.vds) == {0.1} and sweep.labels["frequency"] == "10000 Hz"
    assert run("dash-before-current").measurements()[0].id == 0.015


def transfer(vds=0.05, threshold=0.5, gate=GATE, scale=1):
    return rows(gate, vds, scale * current(gate, vds, threshold))


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("U1,I2\nV,mA", ("#1", "#2")),
        ("U1,I2\n,(mA)", ("#1", "#2")),
        ("U1,I2\nV,mA", ("U1", "I2")),
        ("U1,I2\nV,mA", ("U1 (V)", "I2 (mA)")),
        ("U1 in V,I2 in mA", ("U1 in V", "I2 in mA")),
        ("SMU A,I2 mA", ("SMU A", "#2")),
        ("U1 {V},I2 {mA}", ("#1", "#2")),
    ],
)
def test_a_named_column_keeps_its_unit(read, head, names):
    assert is_the_curve(
        read(f"{head}\n" + rows(GATE, 1e3 * current(GATE)), vgs=names[0], id=names[1], vds="50mV")
    )


def test_a_named_current_per_width_is_refused(read):
    with pytest.raises(InputError, match="mA/mm"):
        read("Vg,Id mA/mm\n" + rows(GATE, current(GATE)), id="#2", vds="50mV")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (transfer() + transfer(1.2), transfer(threshold=0.7) + transfer(1.2)),
        (transfer(gate=GATE[::2]), transfer(threshold=0.7, gate=np.linspace(0.005, 1.205, 49))),
        (transfer(scale=1e-3), transfer(threshold=0.7, scale=1e-3)),
    ],
    ids=["one curve of two", "other steps", "nanoamperes"],
)
def test_repeats_that_disagree_are_told_and_the_later_stamp_counts(extract, first, second):
    head = "Vg,Vd,Id\n"
    run = extract({"n1_transfer_20230105_1015.csv": head + first, "n1_idvg_20240105_1015.csv": head + second})
    assert any("several currents" in note.text for note in run.notes)
    assert figure(run, "vth").value > 0.65


def test_repeats_on_other_steps_that_agree_are_good(extract):
    coarse = transfer(gate=np.linspace(0.01, 1.21, 13))
    assert (
        extract({"n1_idvg.csv": "Vg,Vd,Id\n" + transfer(), "n1_iv.csv": "Vg,Vd,Id\n" + coarse}).verdict
        == "good"
    )


@pytest.mark.parametrize(
    ("comment", "limited"),
    [
        ("# Compliance (uA): 7.3", True),
        ("#\tCompliance current: 7.3e-6 A", True),
        ("# Current limit = 7,3 uA", True),
        ("# Drain compliance: 7.3 uA\n# Gate compliance: 1 nA", True),
        ("# SMU1 compliance: 1 nA, SMU2 compliance: 7.3 uA", True),
        ("# Gate compliance = 1 uA", False),
        ("# Voltage compliance = 1e-6 V", False),
    ],
)
def test_a_stated_compliance_is_that_of_its_own_terminal(read, comment, limited):
    amps = current(GATE)
    sweeps = read(f"{comment}\nVg,Vd,Id\n" + rows(GATE, 0.05, amps))
    assert sum(len(own) for own in sweeps if own.flag) == (np.sum(amps > 0.99 * 7.3e-6) if limited else 0)


@pytest.mark.parametrize(
    ("head", "sound", "marked"),
    [("Id", "NBI+{}", "CBI+{}"), ("Id", "{}", "{} C"), ("Id,Compliance", "{},0", "{},1")],
)
def test_other_marks_of_compliance(read, head, sound, marked):
    cells = [(marked if k > 45 else sound).format(f"{amps:.5e}") for k, amps in enumerate(current(GATE))]
    assert [len(own) for own in read(f"Vg,Vd,{head}\n" + rows(GATE, 0.05, cells))] == [46, 3]


def test_a_plateau_in_the_output_curves_flags_the_on_current_that_they_give(extract):
    vgs, vds = (grid.ravel() for grid in np.meshgrid([0.8, 1.0, 1.2], GATE, indexing="ij"))
    output = rows(vgs, vds, np.minimum(current(vgs, vds), 0.713 * current(1.2, 1.2)))
    run = extract({"n1_idvg.csv": "Vg,Vd,Id\n" + transfer(), "n1_idvd.csv": "Vg,Vd,Id\n" + output})
    assert figure(run, "ion").flag and not figure(run, "vth").flag


def test_an_index_corrects_a_held_voltage_and_says_so(extract):
    text = "# Vd = 0.1 V\nVg,Id\n" + rows(GATE, current(GATE))
    run = extract({"n1.csv": text, "index.csv": "file,device,vds\nn1.csv,n1,0.05\n"})
    assert is_the_curve(run.dc_sweeps("n1")) and any("0.1 in the file" in note.text for note in run.notes)


def test_sheets_are_named_like_files_and_one_that_is_not_read_is_told(extract):
    book = openpyxl.Workbook()
    for name, head in {"M1": "Vg", "M2 85C": "Vg", "M1 output": "Vg", "M3": "V7"}.items():
        sheet, vds = book.create_sheet(name), 1.2 if "output" in name else 0.05
        for row in [
            (head, head.replace("g", "d"), "Id"),
            *((v, vds, current(v, vds)) for v in GATE.tolist()),
        ]:
            sheet.append(row)
    book.save(content := io.BytesIO())
    run = extract({"chip.xlsx": content.getvalue()})
    assert {name: own.temperature for name, own in run.devices.items()} == {
        "chip_M1": None,
        "chip_M2": 358.15,
    }
    assert run.verdict == "doubtful" and any("sheet M3" in note.text for note in run.notes)


@pytest.mark.parametrize("place", range(3))
def test_a_file_of_no_stated_size_joins_none_of_several_sizes_in_any_order(extract, place):
    comments = ["# L = 1 um\n", "# L = 3 um\n"]
    comments.insert(place, "")
    table = "Vg,Vd,Id\n" + rows(GATE, 0.05, current(GATE))
    names = ("n1_idvg.csv", "n1_transfer.csv", "n1_vgs-id.csv")
    run = extract({name: comment + table for name, comment in zip(names, comments, strict=True)})
    assert {own.gate_length for own in run.devices.values()} == {1e-6, 3e-6, None}


def test_files_of_several_names_that_claim_one_device_are_told(extract):
    text = "Vg,Vd,Id,device\n" + rows(GATE, 0.05, current(GATE), "sample1")
    run = extract({"a.csv": text, "b.csv": text})
    assert list(run.devices) == ["sample1"] and any("named a, b" in note.text for note in run.notes)


def test_both_ways_of_a_double_sweep_are_drawn_though_its_high_voltages_were_read_back(extract):
    gate = np.concatenate([GATE, GATE[::-1]])
    amps = current(gate, threshold=np.repeat([0.5, 0.6], len(GATE)))
    scatter = np.random.default_rng(1).normal(0, 2e-3, len(gate))
    run = extract({"n1.csv": "Vg,Vd,Id\n" + rows(40 * gate + scatter, 0.05, amps)})
    assert figure(run, "hysteresis").value == pytest.approx(4, rel=0.01)
    there, back = next(iter(run.plot("iv").values())).data
    assert [there.y[-1], back.y[-1]] == pytest.approx([amps[48], amps[49]], rel=1e-4)


def test_capacitances_alone_are_no_failure(extract):
    run = extract({"n1.csv": "Vg,Cgg (fF)\n" + rows(GATE, 10 + 5 * GATE)})
    assert run.ok and run.verdict == "good"
