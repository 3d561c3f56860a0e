"""Is a new lot told from flawed parts, and do the suggested images mend the model?

Run ``python -m tests.benchmarks.misfit SET... [--lot GOOD NEW]``. The features are the built-in.

Each labelled set is fitted on its train/good and scanned on its test, which should raise no
warning. With --lot, a model of the folder GOOD scans the good parts in NEW, which should. It is
then fitted again with the images that the warning names, and scans the others.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import fieldscan
from fieldscan.batch import scan_folder
from fieldscan.batch.scheduling import local_cores


def fit_and_scan(good, images):
    with (
        tempfile.TemporaryDirectory() as out,
        warnings.catch_warnings(record=True, action="always") as heard,
    ):
        with local_cores(1):
            model = fieldscan.fit(good, features="builtin")
        heard.clear()
        summary = scan_folder(images, out, model, report=False, workers=1)
    total = summary.defective + summary.clean
    print(f"  {summary.defective} of {total} defective; misfit: {summary.misfit is not None}")
    for warning in heard:
        print(f"  warning: {warning.message}", flush=True)
    return summary.misfit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=Path)
    parser.add_argument("--lot", nargs=2, type=Path, metavar=("GOOD", "NEW"))
    args = parser.parse_args()
    if args.lot:
        good, new = args.lot
        print("the new lot")
        if misfit := fit_and_scan(good, new):
            added = [new / name for name in misfit.images]
            print("the rest of it, with those added")
            fit_and_scan([good, *added], sorted(set(new.iterdir()) - set(added)))
    for folder in args.sets:
        print(folder.name)
        fit_and_scan(folder / "train/good", folder / "test")


if __name__ == "__main__":
    main()
