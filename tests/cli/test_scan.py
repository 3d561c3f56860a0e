import errno
import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fieldscan
from fieldscan.api import SELF_CALIBRATION_NOTICE
from tests.batch.folders import SHAPE, assert_consistent, image_rows, rows, write_folder
from tests.io.files import write_png

pytestmark = pytest.mark.usefixtures("model_file")
SCAN = "scan in -o out --model model"
OUT = Path("out")


@pytest.fixture(autouse=True)
def folder(tmp_path):
    return write_folder(tmp_path / "in", 3)


def test_scan_says_what_it_found_and_where_to_look(command):
    code, out, err = command(SCAN)
    assert (code, out) == (0, f"1 defective, 2 clean, 0 failed.\nSee {OUT / 'report.html'}\n")
    assert "3/3" in err and SELF_CALIBRATION_NOTICE not in err
    assert_consistent(OUT)
    assert "(3 unchanged" in command(SCAN)[1]


def test_the_tables_have_their_columns_even_when_empty(command):
    command("scan in/0.png -o out --model model --no-report")
    assert sorted(path.name for path in OUT.glob("[!.]*")) == ["defects.csv", "images.csv", "masks"]
    assert ",".join(image_rows(OUT)["0.png"]) == (
        "path,status,score,p_value,n_defects,error,warning,inspected,n_tolerated,"
        "model,threshold,digest"
    )
    assert (OUT / "defects.csv").read_text("utf-8-sig") == (
        "path,id,kind,row,column,min_row,min_column,max_row,max_column,"
        "area,length,width,angle,intensity,intensity_se,statistic,p_value,contrast,label,evidence,"
        "point_row,point_column,"
        "item\n"
    )


def test_without_a_model_the_limits_of_the_threshold_are_stated(command):
    code, _, err = command("scan in -o out")
    assert code == 0 and err.count(SELF_CALIBRATION_NOTICE) == 1
    assert image_rows(OUT)["1.png"]["status"] == "defective"


def test_exit_codes(command, folder):
    assert command("scan in/0.png -o out --model model --fail-on-defect")[0] == 0
    assert command(f"{SCAN} --fail-on-defect")[0] == 3
    (folder / "empty.png").touch()
    code, _, err = command(SCAN)
    assert code == 1 and "failed: empty.png: the file is empty" in err
    assert command(f"{SCAN} --fail-on-defect")[0] == 3
    assert command("scan in/0.png in/empty.png -o out --model model --fail-on-defect")[0] == 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("absent", "absent"),
        ("empty", "no images"),
        ("in --model absent", "absent"),
        ("in --model in/0.png", "0.png"),
        ("in --roi model", "model"),
    ],
)
def test_nothing_is_written_when_nothing_can_be_done(command, arguments, named):
    Path("empty").mkdir()
    code, out, err = command(f"scan {arguments} -o out")
    assert (code, out) == (2, "")
    assert err.startswith("error: ") and named in err and err.count("\n") == 1
    assert not OUT.exists()


def test_options_reach_the_scan(command):
    flags = "--polarity dark --beam-width 7 --effect cover --pixel-size 2 --unit um --netcdf --coco"
    assert command(f"{SCAN} {flags}")[0] == 0
    options = json.loads(fieldscan.load_result(OUT / "results/1.png.nc").attrs["options"])
    assert (options["polarity"], options["beam_width"], options["effect"]) == ("dark", 7, "cover")
    flaw = rows(OUT / "defects.csv")[0]
    assert (float(flaw["physical_area"]), flaw["unit"]) == (4 * float(flaw["area"]), "um")
    assert json.loads((OUT / "coco.json").read_text())["annotations"]


@pytest.mark.parametrize(
    ("flags", "tolerated"),
    [
        ("--min-length 70", 1),
        ("--min-length 70 --pixel-size 2", 0),
        ("--min-area 500", 1),
        ("--min-contrast 90", 1),
        ("--min-length 30 --min-area 50 --min-contrast 30", 0),
    ],
)
def test_a_flaw_below_a_limit_is_counted_and_left_out(command, flags, tolerated):
    command(f"{SCAN} --no-report")
    assert command(f"{SCAN} --no-report --fail-on-defect {flags}")[0] == (0 if tolerated else 3)
    assert [int(row["n_tolerated"]) for row in image_rows(OUT).values()] == [0, tolerated, 0]
    assert_consistent(OUT)


def test_an_roi_among_the_images_is_applied_and_not_scanned(command, folder):
    roi = np.zeros((*SHAPE, 3), np.uint8)
    roi[30:, :, 2] = 1
    write_png(folder / "roi.png", roi)
    assert command(f"{SCAN} --roi in/roi.png")[0] == 0
    assert [row["status"] for row in image_rows(OUT).values()] == ["clean"] * 3


def test_a_full_disk_is_named_with_the_way_to_go_on(command, monkeypatch):
    def full(path, data):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(Path, "write_bytes", full)
    code, _, err = command(f"{SCAN} --no-report")
    assert code == 2 and "No space left" in err and "same command again" in err


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of files")
@pytest.mark.slow
def test_a_picture_that_does_not_fit_stops_the_run_and_is_not_kept(command):
    command("scan in/1.png -o whole --model model")
    size, picture = max((file.stat().st_size, file) for file in Path("whole/report").iterdir())
    script = f"""
import resource, sys
from fieldscan.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, ({size - 10}, {size - 10}))
sys.exit(main("scan in/1.png -o out --model model".split()))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 2 and picture.name in run.stderr and "Traceback" not in run.stderr
    assert not (OUT / "report" / picture.name).exists()
    assert command("scan in/1.png -o out --model model")[0] == 0
    assert (OUT / "report" / picture.name).read_bytes() == picture.read_bytes()


@pytest.mark.slow
def test_one_small_image_loads_no_engine_and_dask_arrays_still_work(tmp_path):
    script = f"""
import sys
from fieldscan.cli import main
assert main("{SCAN}".replace("in ", "in/1.png ").split()) == 0
assert not {{"dask.array", "distributed", "loky", "watchdog", "matplotlib"}} & set(sys.modules)
import dask.array, xarray
shown = repr(xarray.Dataset({{"a": ("x", dask.array.arange(2.0))}}))
assert "dask.array<chunksize=(2,), meta=np.ndarray>" in shown  # as xarray shows only dask's own
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_it_runs_without_a_console(command, folder, monkeypatch):
    (folder / "empty.png").touch()
    with monkeypatch.context() as pythonw:
        pythonw.setattr(sys, "stdout", None)
        pythonw.setattr(sys, "stderr", None)
        lines = ["scan in -o out", "scan absent -o out", "fit in -o m", "scan"]
        assert [command(line)[0] for line in lines] == [1, 2, 1, 2]
    assert_consistent(OUT)


def test_a_scheduler_that_does_not_answer(command, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("fieldscan.cli.scan._CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        code, _, err = command(f"{SCAN} --scheduler tcp://127.0.0.1:{unheard.getsockname()[1]}")
    assert code == 2 and "no dask scheduler answers" in err


def test_a_scheduler_needs_the_extra(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, err = command(f"{SCAN} --scheduler tcp://127.0.0.1:8786")
    assert code == 2 and "dask[distributed]" in err
    assert command(SCAN)[0] == 0
