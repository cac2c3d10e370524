import itertools
import json

import numpy as np
import pytest

from labchsh.bench.problems import validated
from labchsh.count_tables import state_from_counts
from labchsh.errors import InputError
from tests.support.count_tables import (
    KETS,
    RHO,
    bell,
    label_rows,
    passed_ket,
    probability,
    text,
)

PLATES = "A_QWP,A_HWP,B_QWP,B_HWP,counts"
HWP_FIRST_ONLY = [(0, 0), (0, 45), (0, 22.5), (45, 0)]
EITHER_ORDER = [(0, 0), (0, 45), (45, 22.5), (0, 22.5)]


def plate_rows(presets, qwp_first, zero_deg=0):
    kets = {pair: passed_ket(*pair, qwp_first) for pair in presets}
    return [
        [*np.add(a + b, zero_deg), round(1e6 * probability(kets[a], kets[b]))]
        for a, b in itertools.product(presets, repeat=2)
    ]


def state_of(result):
    return np.array(result.density_matrix["real"]) + 1j * np.array(result.density_matrix["imag"])


def kwiat_rows():
    for a, b in itertools.product("HVDR", repeat=2):
        kets = [np.array(KETS[name]) / np.linalg.norm(KETS[name]) for name in (a, b)]
        yield [1, 0, 0, round(1e6 * probability(*kets)), *np.concatenate(kets).tolist()]


def kwiat_json():
    data = [{"basis": list(label), "counts": [0, 0, n]} for label, n in label_rows()]
    states = {name: [ket[0], str(ket[1])] for name, ket in KETS.items()}
    return json.dumps({"measurement_states": states, "data": data})


FORMS = {
    "labels": text("projection,counts", label_rows()),
    "bare labels": text("", label_rows("HVDR")),
    "letters": text("Photon 1,Photon 2,CC", [[*label.lower(), n] for label, n in label_rows()]),
    "kets": text(
        "alice,bob,n", [[list(KETS[a]), list(KETS[b]), n] for (a, b), n in label_rows()], ";"
    ),
    "plates": text(PLATES, plate_rows(HWP_FIRST_ONLY, qwp_first=False)),
    "bare kwiat": text("", list(kwiat_rows())),
    "kwiat": f"# run 3\ntomo_input = np.array({list(kwiat_rows())})\nconf['NQubits'] = 2\n",
    "kwiat json": kwiat_json(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_to_name_projections_gives_the_same_state(saved, form):
    assert state_from_counts(saved(FORMS[form])) == pytest.approx(RHO, abs=1e-4)


def test_kwiat_intensities_scale_the_expected_counts(saved):
    rows = [[*row[:3], row[3] * (1 + n % 2), *row[4:]] for n, row in enumerate(kwiat_rows())]
    path = saved(f"tomo_input={rows}\nintensity={[1, 2] * 8}")
    assert state_from_counts(path) == pytest.approx(RHO, abs=1e-4)


def test_kwiat_corrections_that_are_not_applied_are_named(analysed):
    table = f"tomo_input={list(kwiat_rows())}\nconf['Window'] = 0\nconf['Efficiency'] = [1, 0.8]\n"
    assert any("Efficiency" in w and "Window" not in w for w in analysed(table).warnings)


@pytest.mark.parametrize("code", ["open('ran', 'w')", "[[1,0,0,open('ran','w'),1,0,1,0]]"])
def test_a_kwiat_file_is_never_executed(cli, saved, tmp_path, code):
    assert cli("analyze", saved(f"tomo_input = {code}\n", "data.txt")).code == 2
    assert not (tmp_path / "ran").exists()


def test_an_open_plate_order_is_asked_for(analysed, saved):
    table = text(PLATES, plate_rows(EITHER_ORDER, qwp_first=True))
    with pytest.raises(InputError, match="--order qwp-hwp"):
        analysed(table)
    with pytest.raises(InputError, match="--save-state"):
        state_from_counts(saved(table))
    assert state_of(analysed(table, order="qwp-hwp")) == pytest.approx(RHO, abs=1e-4)


def test_a_chsh_table_of_plate_angles_is_not_mistaken_for_tomography(analysed):
    rows = [
        [a % 90, a / 2, b % 90, b / 2, round(1e4 * bell(a, b))]
        for a in (0, 45, 90, 135)
        for b in (22.5, 67.5, 112.5, 157.5)
    ]
    assert analysed(text(PLATES, rows), order="qwp-hwp").s == pytest.approx(2.546, abs=1e-3)
    assert analysed(text(PLATES, rows)).s == pytest.approx(2.546, abs=1e-3)


def test_a_bench_gives_the_zeros_of_the_dials_both_ways(analysed):
    arm = {"order": ["hwp", "qwp"], "qwp": {"zero_deg": 17.0}, "hwp": {"zero_deg": 17.0}}
    plain = analysed(FORMS["plates"])
    table = text(PLATES, plate_rows(HWP_FIRST_ONLY, False, zero_deg=17))
    shifted = analysed(table, bench=validated({"alice": arm, "bob": arm}))
    assert state_of(shifted) == pytest.approx(RHO, abs=1e-4)
    assert shifted.settings["a"]["hwp_deg"] - plain.settings["a"]["hwp_deg"] == pytest.approx(
        17, abs=0.1
    )


def test_linear_projections_cannot_determine_the_state(saved):
    with pytest.raises(InputError, match="9 of its 16 parameters, and none is a circular"):
        state_from_counts(saved(text("label,counts", label_rows("HVDA"))))


def test_the_state_is_saved_but_never_over_a_file(cli, saved):
    arguments = ("analyze", saved(FORMS["labels"]), "--save-state", "rho.npy")
    assert "Dial angles for" in cli(*arguments).out
    assert cli(*arguments).code == 2
    assert np.load("rho.npy") == pytest.approx(RHO, abs=1e-4)
