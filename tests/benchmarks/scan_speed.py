"""Time `scan` on one core beside scikit-image's filters, by size and by stage.

    python -m tests.benchmarks.scan_speed [--sides 256 1024 4096]
    python -m tests.benchmarks.scan_speed --set SET

With a labelled SET of a plain texture, its test images and then the good ones alone are scanned
from files to masks. The difference of Gaussians is timed both on decoded images, and from files to
masks. Each time is CPU time, and the best of several.
"""

import argparse
import cProfile
import pstats
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from skimage import filters

import fieldscan
from fieldscan.batch import scan_folder
from fieldscan.batch.scheduling import local_cores
from fieldscan.inspection import to_dataset
from fieldscan.inspection.evidence import whitening
from fieldscan.inspection.fields import planes
from fieldscan.inspection.fields.memory import Memory
from fieldscan.inspection.measurement import intensity
from fieldscan.inspection.outlining import seeds
from fieldscan.inspection.preparation import levelling
from fieldscan.inspection.shapes.corridors import Corridor
from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.shapes.paths import Paths
from tests.inspection import scenes

STAGES = {
    "levelling": levelling.prepare,
    "planes": planes.make_planes,
    "memory": Memory.recall,
    "whitening": whitening.whiten,
    "segment sums": Paths.gains,
    "beam search": Lattice.__init__,
    "tracing": Lattice.chains,
    "second looks": Corridor.__init__,
    "outlines": seeds.seeds_of,
    "intensities": intensity.measure,
    "table": to_dataset,
}


def standardised(response):
    deviations = response - np.median(response)
    return deviations / np.median(np.abs(deviations))


def ridges(image):
    logs = np.log1p(image, dtype=np.float32)
    sides = [filters.sato(logs, (1, 2, 3), black_ridges=dark) for dark in (True, False)]
    return np.maximum(*map(standardised, sides))


def blobs(image):
    logs = np.log1p(image, dtype=np.float32)
    scales = [filters.difference_of_gaussians(logs, sigma, 3 * sigma) for sigma in (1, 2, 4)]
    return np.abs([standardised(scale) for scale in scales]).max(axis=0)


def best_times(jobs, rounds):
    times = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            times[name] = min(times[name], time.process_time() - start)
    return times


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def stage_shares(job):
    profile = cProfile.Profile()
    profile.runcall(job)
    stats = pstats.Stats(profile)
    shares = {}
    for name, function in STAGES.items():
        code = function.__code__
        entry = stats.stats.get((code.co_filename, code.co_firstlineno, code.co_name))
        shares[name] = entry[3] / stats.total_tt if entry else 0
    shares["the rest"] = 1 - sum(shares.values())
    return ", ".join(f"{name} {share:.0%}" for name, share in shares.items())


def time_size(side):
    shape, model = (side, side), scenes.plain_model()
    image = scenes.as_bytes(scenes.surface(0, shape) - 20 * scenes.line((40, 30), (99, 200), shape))
    jobs = {
        "scan": lambda: fieldscan.scan(image, model),
        "blobs": lambda: blobs(image),
        "ridges": lambda: ridges(image),
    }
    times = best_times(jobs, rounds=max(2, 4096 // side))
    print(f"{side} x {side}: scan {image.size / times['scan'] / 1e6:.1f} megapixels/s")
    for name, job in jobs.items():
        ratio = times[name] / times["scan"]
        print(f"  {name:7}{ratio:6.2f} x the time, {peak_megabytes(job):5.0f} MB")
    print(f"  {stage_shares(jobs['scan'])}")


def time_colour(side=512):
    """The same surface and scratch, in grey and tinted."""
    shape, rng, jobs = (side, side), np.random.default_rng(0), {}
    scratch = 20 * scenes.line((40, 30), (99, 200), shape)
    for name, tint in {"grey": [1.0], "colour": [1.1, 1.0, 0.8]}.items():

        def scene(seed, flaw=0, tint=tint):
            values = (scenes.surface(seed, shape) - flaw)[..., None] * tint
            return scenes.as_bytes(values + rng.normal(0, 2, values.shape))

        jobs[name] = partial(fieldscan.scan, scene(0, scratch), scenes.fit(scene, count=20))
    times = best_times(jobs, rounds=30)
    print(f"colour: {times['colour'] / times['grey']:.2f} x the time of grey")


def scan_files(paths, model):
    with TemporaryDirectory() as out:
        assert not scan_folder(paths, out, model, report=False, workers=1).failed


def grey_of(path):
    return np.asarray(Image.open(path).convert("F"))


def filter_files(paths):
    with TemporaryDirectory() as out:
        for number, path in enumerate(paths):
            Image.fromarray(blobs(grey_of(path)) > 7).save(Path(out, f"{number}.png"))


def time_set(folder):
    model = fieldscan.fit(folder / "train/good")
    for name, pattern in {"all": "test/*/*", "good": "test/good/*"}.items():
        paths = sorted(folder.glob(pattern))
        images = [grey_of(path) for path in paths]
        jobs = {
            "scan": partial(scan_files, paths, model),
            "from files to masks": partial(filter_files, paths),
            "on decoded images": lambda images=images: [blobs(image).max() for image in images],
        }
        times = best_times(jobs, rounds=5)
        scan = times.pop("scan")
        ratios = (f"{time / scan:.2f} x the time {how}" for how, time in times.items())
        print(f"{name}: {1e3 * scan / len(paths):.1f} ms; the Gaussians take", ", ".join(ratios))
        print(f"  {stage_shares(jobs['scan'])}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sides", type=int, nargs="+", default=(256, 512, 1024, 2048, 4096))
    parser.add_argument("--set", type=Path)
    args = parser.parse_args()
    with local_cores(1), warnings.catch_warnings(action="ignore"):
        if args.set:
            time_set(args.set)
        else:
            for side in args.sides:
                time_size(side)
            time_colour()
