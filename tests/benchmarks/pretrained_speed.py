"""Time the scan of parts against the time that the network alone takes of it, on one core.

    python -m tests.benchmarks.pretrained_speed SET... [--images N] [--models FOLDER]

Of each labelled SET, N test images are scanned from files to masks, the clean ones and the
rejected ones apart. A model is fitted, unless FOLDER holds SET.model.
"""

import argparse
import time
import warnings
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import fieldscan
from fieldscan.batch.scheduling import local_cores
from fieldscan.pretrained.network import Network
from tests.benchmarks.scan_speed import scan_files


def seconds(paths, model):
    """Those of the whole scan, and of the network within it."""
    run, spent = Network.__call__, []

    def timed(network, *arguments):
        start = time.process_time()
        tokens = run(network, *arguments)
        spent.append(time.process_time() - start)
        return tokens

    with patch.object(Network, "__call__", timed):
        start = time.process_time()
        scan_files(paths, model)
        return time.process_time() - start, sum(spent)


def main(folder, count, models):
    paths = sorted(folder.glob("test/*/*"))
    paths = paths[:: max(len(paths) // count, 1)]
    if models:
        model = fieldscan.load_model(models / f"{folder.name}.model")
    else:
        model = fieldscan.fit(folder / "train/good", features="dinov2")
    groups = defaultdict(list)
    for path in paths:
        groups[fieldscan.scan(path, model).status].append(path)
    for status, own in sorted(groups.items()):
        whole, network = min(seconds(own, model) for _ in range(3))
        print(
            f"{folder.name}, {len(own)} {status}: {whole / len(own):.3f} s, "
            f"or {whole / network:.2f} x the network's"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", type=Path, nargs="+")
    parser.add_argument("--images", type=int, default=24)
    parser.add_argument("--models", type=Path)
    args = parser.parse_args()
    with local_cores(1), warnings.catch_warnings(action="ignore"):
        for each in args.sets:
            main(each, args.images, args.models)
