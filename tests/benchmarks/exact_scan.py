"""The exact search at real size: its outlines, false alarms and speed, and what its beam buys.

Run with ``python -m tests.benchmarks.exact_scan [outlines] [alarms] [widths] [speed] [workers]``.
All of it takes about a quarter of an hour of one core, on the paper's field.
"""

import sys
import time
import warnings
from functools import partial

import dask
import numpy as np
from threadpoolctl import threadpool_limits

import fieldscan
from fieldscan.exact import constant_threshold
from fieldscan.exact.scan.locating import locate
from fieldscan.exact.scan.measuring import measuring
from fieldscan.exact.scan.search import Search
from fieldscan.models.steady import apply_stencil, precision_stencil
from fieldscan.synthetic import flaw_mask, plant
from tests.exact.naive import PAPER

SHAPE = (128, 128)
# Intensities at which about half of such flaws are found.
FAINT = {"orthogonal": 1.4, "parallel": 1.1, "free": 1.8, "damage": 2.2}


def flawed(kind, intensity, seed, effect="add"):
    rng = np.random.default_rng([seed, list(FAINT).index(kind)])
    mask, clean = flaw_mask(SHAPE, kind, rng=rng), PAPER.simulate(SHAPE, rng)
    return plant(clean, mask, intensity, effect=effect, level=0, noise=1, rng=rng), mask


def four_flaws(side):
    values = PAPER.simulate((side, side), 0)
    for seed, kind in enumerate(FAINT):
        values = plant(values, flaw_mask(values.shape, kind, rng=seed), 5 * (-1) ** seed)
    return values


def seconds(work, clock=time.process_time):
    start = clock()
    work()
    return clock() - start


def outlines():
    print("effect kind    fields  overlap>=0.7  median overlap  within 1.96 se  mean error in se")
    for effect, count in ("add", 100), ("cover", 30):
        for kind in "damage", "free":
            overlaps, errors = np.zeros(count), np.full(count, np.inf)
            for seed in range(count):
                intensity = 5 * (-1) ** seed
                values, mask = flawed(kind, intensity, seed, effect)
                result = fieldscan.scan(values, PAPER, effect=effect)
                if result.sizes["defect"]:
                    found, worst = result["mask"].values, result.isel(defect=0)
                    overlaps[seed] = (found & mask).sum() / (found | mask).sum()
                    error = (worst["intensity"] - intensity) / worst["intensity_se"]
                    errors[seed] = np.sign(intensity) * error
            print(
                f"{effect:6} {kind:7} {count:6} {np.mean(overlaps >= 0.7):13.0%} "
                f"{np.median(overlaps):15.2f} {np.mean(np.abs(errors) < 1.96):15.0%} "
                f"{errors.mean():17.2f}"
            )


def alarms():
    rates = (0.01, 0.05, 0.2)
    print(f"effect size  fields  false alarms at {rates}")
    for effect, side, count in ("add", 128, 400), ("add", 32, 1000), ("cover", 32, 400):
        fields = (PAPER.simulate((side, side), [seed, 9]) for seed in range(count))
        results = (fieldscan.scan(values, PAPER, effect=effect) for values in fields)
        p_values = np.array([result.attrs["p_value"] for result in results])
        print(f"{effect:6} {side:4} {count:7} ", *(f"{np.mean(p_values < r):.3f}" for r in rates))


def widths(clean_count=100, count=30, false_alarm=0.1):
    """Each search gets the threshold that the same clean fields give it."""
    clean = [PAPER.simulate(SHAPE, [seed, 7]) for seed in range(clean_count)]
    pairs = [flawed(kind, FAINT[kind], seed) for kind in FAINT for seed in range(count)]
    model = fieldscan.fit([100 + PAPER.simulate(SHAPE, [seed, 8]) for seed in range(40)])

    def exact(width, values):
        return locate(values, Search(PAPER, width=width), np.inf).score

    def ordinary(width, values):
        return fieldscan.scan(100 + values, model, beam_width=width).score

    def steady_loss(values, mask):
        """The share of the exact statistic of the true mask that the steady-state one is off by."""
        weights = apply_stencil(mask, precision_stencil(PAPER))
        steady = (weights * values).sum() ** 2 / weights[mask].sum()
        known = measuring(values, mask, *np.nonzero(mask), Search(PAPER))()
        return abs(steady / known.statistic - 1)

    losses = np.array([steady_loss(*pair) for pair in pairs])
    inner = np.array([mask[6:-6, 6:-6].sum() == mask.sum() for _, mask in pairs])
    for where, own in ("inside", losses[inner]), ("within 6 of a border", losses[~inner]):
        print(
            f"steady state, {len(own)} flaws {where}: {np.median(own):.2%}, worst {own.max():.1%}"
        )
    print(f"found at {false_alarm:.0%} false alarms:", *FAINT, "all, ms")
    for search in ordinary, exact:
        for width in 1, 10, 100, 1000:
            score = partial(search, width)
            score(clean[0])
            start = time.process_time()
            threshold = constant_threshold([score(values) for values in clean], false_alarm)
            each = (time.process_time() - start) / clean_count
            found = np.reshape([score(values) > threshold for values, _ in pairs], (-1, count))
            shares = (f"{share:5.0%}" for share in (*found.mean(axis=1), found.mean()))
            print(f"{search.__name__:8} {width:5}", *shares, f"{1e3 * each:7.0f}")


def speed():
    for effect, sides in ("add", (256, 512, 1024)), ("cover", (256,)):
        scan = partial(fieldscan.scan, model=PAPER, effect=effect)
        locate(PAPER.simulate((20, 20), 0), Search(PAPER, effect), 0.0)  # compiles
        print(f"{effect}, with the simulation: {seconds(partial(scan, four_flaws(256))):.1f} s")
        for side in sides:
            print(f"{effect}, {side} x {side}: {seconds(partial(scan, four_flaws(side))):.2f} s")


def workers():
    scan, best = partial(fieldscan.scan, four_flaws(256), PAPER), {1: np.inf, 2: np.inf}
    scan()
    for count in [1, 2] * 5:
        with dask.config.set(scheduler="threads", num_workers=count):
            best[count] = min(best[count], seconds(scan, time.perf_counter))
    print(f"one worker {best[1]:.2f} s, two {best[2]:.2f} s: {best[1] / best[2]:.2f} times as fast")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (outlines, alarms, widths, speed, workers)}
    warnings.simplefilter("ignore", fieldscan.FieldscanWarning)
    with threadpool_limits(1), dask.config.set(scheduler="sync"):
        for name in sys.argv[1:] or parts:
            parts[name]()
