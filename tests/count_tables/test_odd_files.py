"""Files that look like one thing and hold another. Those in cases/ have made-up counts."""

import math
import re

import numpy as np
import pytest

from labchsh.count_tables import TableOptions, analyze
from labchsh.errors import InputError
from tests.count_tables.test_layouts import CASES
from tests.support.count_tables import bell, chsh_rows, label_rows, ports, text

S = 0.9 * 8**0.5


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        analyze(path, TableOptions(**options))
    return str(caught.value)


def offers(message):
    return re.findall(r", add (--.*)\.", message)


@pytest.mark.parametrize(
    ("name", "s", "s_error"),
    [
        ("matrix_inside_a_report.txt", 2.634, 0.025),
        ("commas_padded_with_tabs.txt", 2.608, 0.016),
        ("outcomes_with_a_slash.csv", 2.608, 0.016),
        ("channels_named_by_number.csv", 2.392, 0.010),
        ("pasted_nested_list.txt", 2.655, 0.007),
    ],
)
def test_a_chsh_test_is_found(name, s, s_error):
    result = analyze(CASES / name)
    assert (result.s, result.s_error) == pytest.approx((s, s_error), abs=6e-4)


def test_a_mistyped_angle_is_pointed_out(analysed):
    path = CASES / "one_angle_mistyped_no_header.csv"
    assert re.search(r"mistyped setting in .*row 4", refusal(path))
    assert not offers(refusal(path))
    corrected = analysed(path.read_text().replace("45,0,", "0,67.5,"))
    assert (corrected.s, corrected.s_error) == pytest.approx((2.608, 0.016), abs=6e-4)


def test_swapped_rows_that_contradict_each_other_are_not_added_up():
    path = CASES / "swapped_rows_disagree.csv"
    assert "+0.901 in row 2, -0.091 in row 4, -0.293 in row 8, -0.897 in row 10" in refusal(path)
    assert offers(refusal(path)) == ["--skip-rows 4,7-10"]
    assert analyze(path, TableOptions(skip_rows="4,7-10")).s == pytest.approx(2.392, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("plates_named_HWPa.csv", {7: (2.621, 0.859), 8: (2.657, 0.886), 9: (1.782, 0.427)}),
        ("pasted_dictionary.txt", {2: (2.657, 0.886), 3: (2.621, 0.859), 4: None}),
    ],
)
def test_each_of_several_tomographies_is_offered_and_nothing_else(name, figures):
    assert offers(refusal(CASES / name)) == [f"--column counts={column}" for column in figures]
    for column in filter(figures.get, figures):
        result = analyze(CASES / name, TableOptions({"counts": str(column)}))
        assert (result.s_max, result.concurrence) == pytest.approx(figures[column], abs=0.003)
        assert any(note.startswith("Not used") for note in result.notes)


def test_columns_of_errors_are_used_or_listed(analysed):
    path = CASES / "uncertainty_columns.csv"
    result = analyze(path)
    found = [(curve.visibility, curve.maximum_deg) for curve in result.curves]
    assert np.array(found) == pytest.approx(np.array([(0.979, 27.04), (0.981, 72.01)]), abs=0.003)
    assert "Not used: 'HH_unc', 'VV_unc'." in result.notes
    used = analysed(path.read_text().replace("HH", "C4").replace("VV", "C6"))
    assert all(curve.chi2_per_dof for curve in used.curves)
    assert not any("_unc" in note for note in used.notes)


def test_a_pasted_dictionary_may_be_whole_and_on_one_line(analysed):
    counts = dict(label_rows("HVDR"))
    plain = analysed(text("", label_rows("HVDR"))).s_max
    assert analysed(str(counts)).s_max == analysed(f"counts = {counts}").s_max == plain


def test_four_unnamed_ports_are_read_in_their_only_steady_order(analysed):
    four = [[a, b, *map(round, ports(a, b, 1e4))] for a in (0, 45) for b in (22.5, 67.5)]
    rows = [[a, b, pp, mm, pm, mp] for a, b, pp, pm, mp, mm in four]
    assert analysed(text("a,b,C13,C24,C14,C23", rows)).s == pytest.approx(S, abs=1e-3)


def test_four_experiments_side_by_side_are_no_ports(saved):
    rows = [
        [a, b, *(round(1e4 * bell(a, b, v)) for v in (0.9, 0.8, 0.7, 0.6))]
        for a, b, _ in chsh_rows()
    ]
    advice = offers(refusal(saved(text("a,b,w,x,y,z", rows))))
    assert advice == [f"--column counts={column}" for column in (3, 4, 5, 6)]


def test_no_row_that_the_test_needs_is_offered_to_be_skipped(saved):
    content = (CASES / "outcomes_with_a_slash.csv").read_text().replace("3810", "n/a")
    assert "--skip-rows" not in refusal(saved(content))


def test_no_order_is_offered_for_counts_that_are_unsteady_in_all(saved):
    counts = np.random.default_rng(1).integers(10, 3000, (4, 4)).tolist()
    assert not offers(refusal(saved(text("", counts))))


def test_a_column_that_no_state_fits_is_not_offered(saved):
    rows = [[k, 5 + 3000 * (at % 3 == 0) + at, n] for at, (k, n) in enumerate(label_rows())]
    assert offers(refusal(saved(text("label,C4,C6", rows)))) == ["--column counts=3"]


def test_a_table_is_offered_from_below_another(saved, analysed):
    content = text("", [[4.3 + k / 5, 900 - (k - 4) ** 3] for k in range(9)]) + "\nCounts\n"
    content += (CASES / "grid_bare.txt").read_text().replace("\t", ",").replace(" ", ",")
    (advice,) = offers(refusal(saved(content)))
    assert analysed(content, skip_rows=advice.split()[1]).s == pytest.approx(2.5187, abs=1e-4)


def test_advice_tells_a_columns_number_from_anothers_name(saved, analysed):
    content = text("alice,bob,N,3,CC", [[*row, k, 7] for k, row in enumerate(chsh_rows())])
    assert offers(refusal(saved(content))) == ["--column counts=03"]
    assert analysed(content, columns={"counts": "03"}).columns["counts"] == "N"


def test_a_slash_makes_no_rate_without_a_unit_of_time(analysed):
    result = analysed(text("alice,bob,N/gate", chsh_rows()), columns={"counts": "3"}, time_s=10)
    assert result.s_error == pytest.approx(0.0154, abs=1e-4)


@pytest.mark.parametrize("angle", [0, 180])
def test_a_row_that_contradicts_its_twin_is_refused_however_its_angle_is_written(tmp_path, angle):
    rows = [
        f"{a},{b},{round(5000 + 4800 * math.cos(math.radians(2 * (a - b))))}"
        for a in (0, 45, 90, 135)
        for b in (22.5, 67.5, 112.5, 157.5)
    ]
    (tmp_path / "t.csv").write_text("\n".join(["alice,bob,counts", *rows, f"{angle},22.5,1600"]))
    with pytest.raises(InputError, match="--skip-rows 18"):
        analyze(tmp_path / "t.csv")
