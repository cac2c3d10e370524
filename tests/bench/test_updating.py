import pytest

from labchsh.bench.loading import load_bench
from labchsh.bench.updating import update_bench
from labchsh.errors import InputError

VALUES = {("alice", "hwp", "zero_deg"): 1.5, ("alice", "qwp", "zero_deg"): -2.0}
REMARKS = dict.fromkeys(VALUES, "calibrated 2026-01-01, once")


@pytest.mark.parametrize(
    "text",
    [
        "# mine\n",
        "[alice.hwp] # mine\nzero_deg = 9\n[counter]\ndetectors = 2\n[alice.qwp]\ndirection = -1",
        "[Alice.HWP]\nZero_Deg = 9 # mine\n",
        "[alice]\nhwp = {zero_deg = 9} # mine\nqwp = {direction = -1}\n",
        "alice = {order = ['hwp', 'qwp']} # mine\n",
        "[alice]\nhwp.direction = -1 # mine\norder = ['hwp', 'qwp']\n",
        "alice.hwp.zero_deg = 9 # mine\nname = 'x'\n",
    ],
)
def test_every_way_to_write_a_section_is_updated(tmp_path, text):
    path = tmp_path / "bench.toml"
    path.write_text(text)
    update_bench(path, VALUES, REMARKS)
    alice = load_bench(path).alice
    assert (alice.hwp.zero_deg, alice.qwp.zero_deg) == (1.5, -2)
    assert "# mine" in path.read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encoding_and_line_endings_stay_and_our_remark_is_replaced(tmp_path, encoding):
    path, key = tmp_path / "bench.toml", ("alice", "hwp", "zero_deg")
    path.write_bytes("[alice.hwp]\r\nzero_deg = 9  # ±1°\r\n".encode(encoding))
    for value in (1.0, 2.0):
        update_bench(path, {key: value}, {key: f"calibrated 2026-01-0{value:.0f}"})
    expected = "[alice.hwp]\r\nzero_deg = 2.0  # ±1°  # calibrated 2026-01-02\r\n"
    assert path.read_bytes() == expected.encode(encoding)


def test_an_update_that_would_spoil_the_bench_changes_nothing(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text("# mine\n")
    with pytest.raises(InputError, match="zero_deg"):
        update_bench(path, {("alice", "hwp", "zero_deg"): 999.0}, {})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["# mine\n"]
