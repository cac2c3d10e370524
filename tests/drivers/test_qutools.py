import ctypes
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from labchsh.bench.driver_protocols import DriverContext
from labchsh.errors import InputError, InstrumentError
from labchsh_drivers.qutools import library
from tests.support.counters import UNEVEN, Case, table_with
from tests.support.fake_qutools import LOCKED

MODELS = pytest.mark.parametrize("model", ["quTAU", "quTAG", "quTAG MC"])


def table_of(model="quTAU"):
    return table_with(Case("qutools", 2, options={"model": model}), rate_hz=20_000)


@MODELS
def test_each_generation_of_the_library_takes_its_thresholds(model):
    with table_of(model) as table, table.connect(thresholds_v=[1.5, -0.4]) as counter:
        assert table.library.thresholds == {1: (1.5, "rising"), 2: (-0.4, "falling")}
        assert counter.get_idn()["model"].startswith(model)
    assert not table.library.is_open


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"unplugged": True}, "stopped sending"),
        ({"passed_share": 0.0}, "sends 0 tags"),
        ({"passed_share": 0.3}, "clicks, but sends"),
        ({"passed_share": 0.0, "filtered": [2]}, "input 2 .* sends 0 tags"),
        ({"exposure_ms": 20}, "lost its settings"),
    ],
)
def test_a_device_that_holds_tags_back_is_never_a_low_count(state, message):
    with table_of() as table, table.connect() as counter:
        vars(table.library).update(state)
        counter.keys.timeout_s = 0.2 if "unplugged" in state else 5
        with pytest.raises(InstrumentError, match=message):
            counter.count(0.5)


@pytest.mark.parametrize("shares", [UNEVEN, (0, 0, 0.7, 0.3), (0.7, 0, 0.3, 0)])
@pytest.mark.parametrize(
    ("model", "first_tag"), [("quTAG", 1), ("quTAG", 0), ("quTAG MC", 1), ("quTAG QTI", 0)]
)
def test_tags_go_to_their_detectors_however_the_library_numbers_them(model, first_tag, shares):
    """With an outer input dark, the numbers that come would fit both ways."""
    case = Case("qutools", 4, options={"model": model, "first_tag": first_tag})
    with table_with(case, shares, rate_hz=20_000) as table, table.connect() as counter:
        table.check(counter.count(0.2))


def test_a_qutags_ticks_neither_bring_a_warning_nor_hide_a_filter():
    case = Case("qutools", 2, options={"model": "quTAG"})
    with table_with(case, (0, 1, 0, 0), rate_hz=1000) as table, table.connect() as counter:
        table.check(counter.count(0.5))
        table.library.passed_share = 0.0
        with pytest.raises(InstrumentError, match="sends 0 tags"):
            counter.count(0.5)


def test_a_plain_qutau_has_a_switch_for_its_termination():
    with table_of("plain quTAU") as table:
        for given, held in ((True, True), (None, True), (False, False)):
            with table.connect(terminated=given):
                assert table.library.terminated == held


@pytest.mark.parametrize("loss", ["flagged", "ring"])
def test_lost_tags_are_a_fault(loss, monkeypatch):
    with table_of() as table, table.connect() as counter:
        if loss == "ring":
            monkeypatch.setattr("labchsh_drivers.qutools.driver.BUFFER_TAGS", 1000)
            table.library.setTimestampBufferSize(1000)
        else:
            table.library.keeps_losing = True
        with pytest.raises(InstrumentError, match="dropped tags"):
            counter.count(0.5)


def test_a_gate_too_short_for_a_tag_is_no_sign_of_a_filter():
    with table_with(Case("qutools", 2), rate_hz=2000) as table, table.connect() as counter:
        assert min(sum(counter.count(0.001).singles) for _ in range(60)) <= 1


def test_a_loss_before_the_gate_does_not_matter():
    with table_of() as table, table.connect() as counter:
        table.library.lost = True
        table.check(counter.count(0.2))


@pytest.mark.parametrize(
    ("model", "code", "keys", "message"),
    [
        ("quTAU", LOCKED, {}, "another program is using"),
        ("quTAG", 0, {"device_id": 3}, "no device is connected"),
        ("quTAG", 0, {"channels": [1, 5]}, "has the inputs 1 to 4"),
        ("quTAG QTI", 0, {"channels": [1, 9]}, "QTI has the inputs 1 to 8"),
        ("plain quTAU", 0, {"thresholds_v": [1, 1]}, "no thresholds. Remove the key"),
        ("quPSI", 0, {"channels": [1, 4], "thresholds_v": [1, 1]}, "only on the inputs 1 to 3"),
        ("quTAU", 0, {"terminated": True}, "Remove the key terminated"),
        ("earliest quTAU", 0, {}, "too old"),
    ],
)
def test_a_refused_connection_leaves_the_library_free(model, code, keys, message):
    with table_of(model) as table:
        table.library.open_code = code
        for _ in range(2):
            with pytest.raises((InstrumentError, InputError), match=message):
                table.connect(**keys)
        assert not table.library.is_open


def test_a_second_instrument_does_not_take_the_library_from_the_first():
    with table_of() as table, table.connect() as first:
        with pytest.raises(InstrumentError, match="in use by another instrument"):
            table.connect()
        table.check(first.count(0.1))


def test_the_library_is_found_from_the_bench_and_a_bad_one_is_explained(tmp_path, monkeypatch):
    context, name = DriverContext(folder=tmp_path), library._FILE
    with table_of() as table:
        for beside, given in ((False, None), (True, None), (True, ".")):
            if beside:
                (tmp_path / name).write_text("not a library")
            with table.connect(context, library=given):
                pass
        assert [*map(Path, table.library.loaded)] == [Path(name), *[tmp_path.resolve() / name] * 2]
        monkeypatch.setattr(library, "ctypes", ctypes)
        with pytest.raises(InputError, match=r"cannot be loaded.*64-bit"):
            table.connect(context)
        monkeypatch.undo()


def test_a_library_on_the_path_is_found(tmp_path, monkeypatch):
    """Python itself does not look there on Windows."""
    (tmp_path / library._FILE).touch()
    monkeypatch.setenv("PATH", str(tmp_path))
    with table_of() as table, table.connect():
        assert table.library.loaded == [str(tmp_path.resolve() / library._FILE)]


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs a compiler")
def test_the_usb_library_beside_it_is_found_by_its_bare_name(tmp_path):
    sources = {
        "libftd3xx.so": "int usb;",
        "libtdcbase.so": "#include <dlfcn.h>\nvoid TDC_switchTermination(void) {}\n"
        'int TDC_init(int id) { return dlopen("libftd3xx.so", RTLD_NOW) ? 0 : 3; }',
    }
    for name, source in sources.items():
        command = ["cc", "-shared", "-fPIC", f"-Wl,-soname,{name}", "-o", name, "-xc", "-"]
        subprocess.run(command, input=source, text=True, cwd=tmp_path, check=True)
    library.Library(str(tmp_path / "libtdcbase.so"))._call("TDC_init", -1)
