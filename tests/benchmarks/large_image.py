"""Memory and time of `fieldscan scan` on one large image, by its size and the number of workers.

Run ``python -m tests.benchmarks.large_image [--megapixels 10 100] [--format tif|png]``. The image
is a square of 8-bit grey with one scratch per megapixel, and the report is written. A TIFF is
tiled, and so read piece by piece; a PNG is decoded whole. Each time is the better of two.
"""

import argparse
import math
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile

from tests.batch.folders import rows, surface
from tests.benchmarks.commands import fit_and_warm_up, run_command
from tests.io.files import write_png

BLOCK = 1000
ROUNDS = 2


def write_image(path, megapixels):
    side = math.isqrt(int(megapixels * 1e6))
    starts = range(0, side, BLOCK)
    blocks = [
        [surface((i, j), scratched=True, shape=(BLOCK, BLOCK)) for j in starts] for i in starts
    ]
    image = np.block(blocks)[:side, :side]
    if path.suffix == ".png":
        write_png(path, image)
    else:
        tifffile.imwrite(path, image, tile=(512, 512), compression="zlib")
    return path


def main(work, sizes, suffix):
    model, start_up = fit_and_warm_up(work)
    images = {size: write_image(work / f"{size}.{suffix}", size) for size in sizes}

    def measure(size, workers):
        out = work / f"out-{size}-{workers}"
        costs = []
        for _ in range(ROUNDS):
            shutil.rmtree(out, ignore_errors=True)
            options = "--model", model, "--workers", workers
            costs.append(run_command("scan", images[size], "-o", out, *options))
        cost = min(costs, key=lambda cost: cost.seconds)
        each = (cost.seconds - start_up.seconds) / size
        print(
            f"{size:g} megapixels, {workers} workers: {cost.seconds:.1f} s, "
            f"{1000 * each:.0f} ns per pixel after start-up, peak {cost.megabytes:.0f} MB, "
            f"{len(rows(out / 'defects.csv'))} flaws"
        )
        return cost.seconds, each

    small, large = sizes
    (_, small_each), (seconds, each) = measure(small, 2), measure(large, 2)
    serial_seconds, serial_each = measure(large, 1)
    print(f"time per pixel, {large:g} against {small:g} megapixels: {each / small_each:.2f}")
    print(
        f"throughput, two workers against one: {serial_seconds / seconds:.2f} "
        f"({serial_each / each:.2f} after start-up)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megapixels", type=float, nargs=2, default=(10, 100))
    parser.add_argument("--format", choices=("tif", "png"), default="tif")
    args = parser.parse_args()
    with TemporaryDirectory() as folder:
        main(Path(folder), args.megapixels, args.format)
