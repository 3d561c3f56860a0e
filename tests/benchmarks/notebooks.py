"""Execute the notebooks, each in a fresh kernel and a scratch folder, and time them.

    python -m tests.benchmarks.notebooks [NOTEBOOK...] [--keep FOLDER]

With ``FIELDSCAN_QUICK=1`` in the environment the long ones run at reduced size. The exit code is 1
if a notebook fails. The paper's is stored with its outputs, so that it can be read as it is; to
renew them, run it at full size with ``--keep notebooks``. The others must be stored without.
"""

import argparse
import shutil
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

ROOT = Path(__file__).parents[2]
SECONDS_PER_CELL = 900
WITH_OUTPUTS = "paper.ipynb"


def execute(path, keep):
    """Run a notebook, and return what is wrong with it, if anything."""
    notebook = nbformat.read(path, as_version=4)
    if any(cell.get("outputs") for cell in notebook.cells) != (path.name == WITH_OUTPUTS):
        return f"{WITH_OUTPUTS}, and it alone, must be stored with its outputs"
    with TemporaryDirectory() as scratch:
        shutil.copytree(ROOT / "datasets", Path(scratch, "datasets"))
        (folder := Path(scratch, "notebooks")).mkdir()
        client = NotebookClient(
            notebook, timeout=SECONDS_PER_CELL, kernel_name="python3", record_timing=False
        )
        try:
            client.execute(cwd=folder)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return str(error)
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, keep / path.name)
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    every_notebook = sorted(ROOT.glob("notebooks/*.ipynb"))
    parser.add_argument("notebooks", nargs="*", type=Path, default=every_notebook)
    parser.add_argument("--keep", type=Path, help="a folder for copies with their outputs")
    args = parser.parse_args()
    failed = False
    for path in args.notebooks:
        start = time.perf_counter()
        fault = execute(path, args.keep)
        verdict = f"FAILED: {fault}" if fault else "ok"
        print(f"{path.name:32} {time.perf_counter() - start:6.1f} s  {verdict}", flush=True)
        failed |= bool(fault)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
