import csv
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import fieldscan
from fieldscan import StripScanner
from fieldscan.api.many import DEFECT_COLUMNS
from fieldscan.batch import strips
from fieldscan.cli import main
from fieldscan.io import growing_table, windows
from fieldscan.monitor import StripMonitor
from fieldscan.report.control_chart import ControlChart
from tests.monitor.strips import OFFSET, scratch, strip

FLAWS = "--flaws --flaw-run 1e6"


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("monitor") / "model"
    fieldscan.fit([strip(1000 + seed, 256) for seed in range(24)]).save(path)
    return path


@pytest.fixture
def monitor(model_file, tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, and give its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        return main(["monitor", "--model", str(model_file), *line.split()]), *capsys.readouterr()

    return run


def save(path, values):
    Path(path).parent.mkdir(exist_ok=True)
    Image.fromarray(values.astype(np.uint16)).save(path)


def table(folder="out", name="alarms.csv"):
    with Path(folder, name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_drifting_strip_gives_an_alarm_and_a_chart(monitor):
    save("belt.png", strip(0, 3000, onset=2500, drift=0.01))
    code, out, _ = monitor("belt.png -o out")
    (row,) = table()
    assert code == 0
    assert list(row)[:4] == ["path", "column", "onset", "method"]
    assert (row["path"], row["method"], row["detail"]) == ("belt.png", "level", "brighter")
    assert 2500 < int(row["column"]) < 2800
    assert abs(int(row["onset"]) - 2500) < 100
    assert f"belt.png, column {row['column']}: level" in out
    with Image.open("out/chart.png") as chart:
        assert (np.asarray(chart)[:-100, :, :3] == (0xC6, 0x28, 0x28)).all(axis=-1).any()

    assert monitor("belt.png -o out --methods texture dead-row --mean-run 1e7")[0] == 0
    assert table() == []


@pytest.mark.slow
def test_frames_are_joined_in_natural_order_with_the_output_among_them(monitor, model_file):
    values = strip(0, 2400, onset=1990, drift=0.01)
    for index, frame in enumerate(np.split(values, 12, axis=1)):
        save(f"frames/{index}.png", frame)
    (alarm,) = StripMonitor(fieldscan.load_model(model_file)).push(values).alarms
    for _ in range(2):
        assert monitor("frames -o frames --continuous")[0] == 0
        (row,) = table("frames")
        assert row["path"] == "10.png"
        assert (int(row["column"]), int(row["onset"])) == (alarm.column - 2000, alarm.onset - 2000)
        assert (int(row["strip_column"]), int(row["strip_onset"])) == (alarm.column, alarm.onset)


@pytest.mark.slow
def test_seams_are_steps_only_between_continuous_frames(monitor):
    save("frames/1.png", strip(0, 300))
    save("frames/2.png", strip(1, 300, roughness=1.3))
    for option, methods in [("", ["texture"]), ("--continuous", ["texture", "texture-step"])]:
        monitor(f"frames -o out {option}")
        assert sorted(row["method"] for row in table()) == methods


def test_the_models_roi_is_respected(model_file):
    roi, values = np.ones((64, 256), bool), strip(0, 600)
    roi[:8], values[:8] = False, 0
    model = fieldscan.fit([strip(seed, 256) for seed in range(1, 9)], roi=roi, false_alarm=0.2)
    assert StripMonitor(model).push(values).alarms == ()
    assert StripMonitor(fieldscan.load_model(model_file)).push(values).alarms


def test_bad_frames_are_named_and_the_rest_are_watched(monitor):
    save("frames/1.png", strip(0, 80))
    Path("frames/2.png").write_bytes(Path("frames/1.png").read_bytes()[:500])
    save("frames/3.png", strip(1, 80, rows=32))
    np.save("frames/4.npy", np.full((64, 80), np.nan))
    np.save("frames/5.npy", strip(2, 80, roughness=1.5)[..., None] + [-1, 0, 1])
    code, out, err = monitor("frames -o out")
    assert code == 1
    assert "frames not watched: 3" in out
    for cause in ("2.png: the file is", "3.png: the strip has 64 rows", "4.npy: every pixel"):
        assert cause in err
    assert "to judge texture-step" in err
    assert [(row["path"], row["method"]) for row in table()] == [("5.npy", "texture")]


@pytest.mark.parametrize(
    ("values", "line", "message"),
    [
        (np.zeros((64, 3)), "a.npy", "too few usable columns"),
        (np.zeros((3, 64)), "a.npy", "a.npy: a strip needs at least 6 rows"),
        (np.full((64, 64), np.nan), "a.npy", "every pixel is missing"),
        (np.zeros((64, 64)), "a.npy --max-pixels 100", "more than the limit"),
        (np.zeros((64, 64)), "a.npy --methods hue", "methods must be"),
        (np.zeros((64, 64)), "a.npy --model a.npy", "a.npy"),
        (np.zeros((64, 64)), "b.npy", "no such file"),
    ],
)
def test_a_strip_that_was_not_judged_gets_no_table(monitor, values, line, message):
    np.save("a.npy", values)
    code, _, err = monitor(f"{line} -o out")
    assert code == 2
    assert message in err
    assert not Path("out/alarms.csv").exists()


@pytest.mark.parametrize("path", ["belt.png", "out/chart.png"])
def test_a_file_of_the_users_is_not_overwritten(monitor, path):
    save("belt.png", strip(0, 200))
    save("out/chart.png", strip(0, 200))
    before = Path("out/chart.png").read_bytes()
    assert monitor(f"{path} -o out")[0] == 2
    assert Path("out/chart.png").read_bytes() == before


@pytest.mark.parametrize("suffix", ["npy", "tif"])
@pytest.mark.slow
def test_a_long_file_is_read_piece_by_piece(model_file, tmp_path, monkeypatch, suffix):
    values = np.tile(strip(0, 2000), 25)
    values[9, 49_000:] = OFFSET
    path = tmp_path / f"belt.{suffix}"
    np.save(path, values) if suffix == "npy" else tifffile.imwrite(path, values, tile=(64, 512))
    monkeypatch.setattr(windows, "LAZY_PIXELS", 10**5)
    monkeypatch.setattr(strips, "_PIECE_PIXELS", 10**5)
    monkeypatch.setattr(ControlChart, "save", lambda *arguments: None)
    watcher, rows = StripMonitor(fieldscan.load_model(model_file)), []
    strips.read_image(path)[:, :9].compute()  # so that the imports are not counted
    tracemalloc.start()
    try:
        strips.monitor_files(
            path, tmp_path / "out", watcher, progress=lambda *counts: None, announce=rows.append
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [(row["method"], row["onset"]) for row in rows] == [("dead-row", 49_000)]
    assert peak < values.nbytes / 2


def scratched_frames(cuts):
    values = strip(0, 3000)
    for span in [(550, 650), (1500, 2900)]:
        scratch(values, *span)
    for index, frame in enumerate(np.split(values, cuts, axis=1)):
        save(f"frames{len(cuts)}/{index}.png", frame)
    return f"frames{len(cuts)}"


@pytest.mark.slow
def test_flaws_that_cross_frames_are_one_row_each_however_the_strip_is_cut(monitor):
    code, out, _ = monitor(f"{scratched_frames(range(300, 3000, 300))} -o out {FLAWS} --continuous")
    short, long = rows = table(name="defects.csv")
    assert code == 0
    assert "2 flaws in 3000 columns" in out and out.count("flaw 2,") == 1
    assert list(short)[: 1 + len(DEFECT_COLUMNS)] == ["path", *DEFECT_COLUMNS]
    first = 300 * int(short["path"][0])
    assert float(short["strip_column"]) == pytest.approx(600, abs=5)
    assert float(short["strip_column"]) == pytest.approx(first + float(short["column"]))
    assert first + int(short["min_column"]) == pytest.approx(550, abs=4)
    assert int(long["reported_at"]) < 2900 and long["ongoing"] == "0"
    assert Image.open("out/roll.png").width > 1000

    monitor(f"{scratched_frames([])} -o out {FLAWS}")
    for name in ("id", "area", "intensity", "strip_column", "reported_at"):
        assert [row[name] for row in table(name="defects.csv")] == [row[name] for row in rows]
    monitor("frames0 -o out")
    assert not Path("out/defects.csv").exists() and not Path("out/roll.png").exists()


def test_the_tables_are_whole_while_the_run_goes_and_after_ctrl_c(monitor, monkeypatch):
    read, seen = strips.read_image, []

    def read_until_stopped(file, *arguments, **options):
        if file.name == "9.png":
            seen.extend(table(name="defects.csv"))
            raise KeyboardInterrupt
        return read(file, *arguments, **options)

    monkeypatch.setattr(strips, "read_image", read_until_stopped)
    folder = scratched_frames(range(300, 3000, 300))
    assert monitor(f"{folder} -o out {FLAWS} --continuous")[0] == 130
    assert [(row["id"], row["ongoing"]) for row in seen] == [("1", "0"), ("2", "1")]
    assert table(name="defects.csv") == seen
    assert all(Path("out", name).exists() for name in ("alarms.csv", "chart.png", "roll.png"))


def test_columns_that_were_not_inspected_are_no_success(monitor):
    save("frames/1.png", strip(0, 300))
    save("frames/2.png", np.full((64, 300), OFFSET))
    code, out, err = monitor(f"frames -o out {FLAWS}")
    assert code == 1
    assert "columns not inspected for flaws: 300" in out
    assert "columns 300 to 599: not inspected" in err


@pytest.mark.slow
def test_the_flaws_of_a_scan_are_left_alone(monitor, model_file):
    save("belt.png", strip(0, 300))
    assert "--min-area needs --flaws" in monitor("belt.png -o out --min-area 5")[2]
    assert monitor(f"belt.png -o out {FLAWS}")[0] == 0
    main(["scan", "belt.png", "-o", "out", "--no-report", "--model", str(model_file)])
    before = Path("out/defects.csv").read_bytes()
    assert "holds the results of a scan" in monitor(f"belt.png -o out {FLAWS}")[2]
    assert monitor("belt.png -o out")[0] == 0
    assert Path("out/defects.csv").read_bytes() == before


def test_rows_wait_while_a_table_is_locked(tmp_path, monkeypatch):
    def locked(*arguments):
        raise PermissionError

    growing = growing_table.GrowingTable(tmp_path / "t.csv", ["n"])
    growing.add([{"n": 1}], [{"n": 9}])
    growing.write()
    growing.add([{"n": 2}])
    with monkeypatch.context() as patch:
        patch.setattr(growing_table, "append_rows", locked)
        with pytest.warns(fieldscan.FieldscanWarning, match="its rows wait"):
            growing.write()
        with pytest.raises(PermissionError):
            growing.write(last=True)
    assert [row["n"] for row in table(tmp_path, "t.csv")] == ["1", "9"]
    growing.write(last=True)
    assert [row["n"] for row in table(tmp_path, "t.csv")] == ["1", "2"]


@pytest.mark.slow
def test_the_models_band_and_no_data_value_hold(monitor):
    def banded(values):
        values[10:30, 100:130] = -9999
        return np.dstack([0 * values] * 4 + [values])

    model = fieldscan.fit([banded(strip(k, 256)) for k in range(1, 21)], band=5, nodata=-9999)
    values = strip(0, 900)
    scratch(values, 600, 660)
    values[:, 300:310] = -9999
    model.save("model")
    np.save("belt.npy", banded(values))
    assert monitor(f"belt.npy -o out {FLAWS} --model model")[0] == 0
    scanner, (row,) = StripScanner(model, flaw_run=1e6), table(name="defects.csv")
    (flaw,) = scanner.push(banded(values)) + scanner.finish()
    assert flaw.column == float(row["column"]) == pytest.approx(630, abs=3)
    assert [alarm for alarm in StripMonitor(model).push(values).alarms if alarm.column < 600] == []
