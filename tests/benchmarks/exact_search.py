"""The exact search beside a plain numpy filter bank, and what a narrow beam loses.

Run with ``python -m tests.benchmarks.exact_search``.
"""

import time

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

from fieldscan.exact import Change, beam_search, constant_threshold, random_mask
from tests.exact.naive import PAPER, bank_search

SHAPE = (10, 10)
REQUIRED_RATIO = 50


def timed(search, fields, *arguments):
    """The results, and the CPU seconds for each field."""
    start = time.process_time()
    results = [search(values, PAPER, *arguments) for values in fields]
    return results, (time.process_time() - start) / len(fields)


def compare_speed(fields, shapes, effect):
    beam_search(fields[0], PAPER, shapes, effect)  # compiles
    ours, seconds = timed(beam_search, fields * 20, shapes, effect)
    plain, plain_seconds = timed(bank_search, fields, shapes, effect)
    for result, (running, intensity, mask) in zip(ours[: len(fields)], plain, strict=True):
        assert_allclose(result.running, running, rtol=0, atol=1e-8)
        assert_allclose(result.intensity, intensity, rtol=0, atol=1e-8)
        assert_array_equal(result.mask, mask)
    ratio = plain_seconds / seconds
    print(
        f"{shapes:>10} {effect:>5}: {1e3 * seconds:.1f} ms, numpy bank "
        f"{1e3 * plain_seconds:.0f} ms, {ratio:.0f} times as fast, equal results"
    )
    return ratio


def compare_widths(shape, shapes, widths, count):
    """Print what each width loses against the last, on the same clean and flawed fields."""
    rng = np.random.default_rng(0)
    clean = [PAPER.simulate(shape, rng) for _ in range(count)]
    flaws = [
        Change.from_mask(random_mask(shapes, shape, rng), PAPER, intensity=rng.uniform(-2, 2))
        for _ in range(count)
    ]
    fields = clean + [flaw.simulate(PAPER, shape, rng) for flaw in flaws]
    runs = [timed(beam_search, fields, shapes, "cover", width) for width in widths]
    widest = np.array([result.statistic for result in runs[-1][0]])

    print(f"\n{shapes}, {shape[0]} x {shape[1]}, {count} clean and {count} flawed fields")
    print("width  same best  mean loss  worst loss  threshold  detected      ms")
    for width, (results, seconds) in zip(widths, runs, strict=True):
        losses = widest - [result.statistic for result in results]
        peaks = np.array([result.peak() for result in results])
        threshold = constant_threshold(peaks[:count], 0.1)
        print(
            f"{width or 'all':>5}  {np.mean(np.abs(losses) < 1e-8):9.1%}  {losses.mean():9.2f}  "
            f"{losses.max():10.1f}  {threshold:9.1f}  {np.mean(peaks[count:] > threshold):8.1%}  "
            f"{1e3 * seconds:6.1f}"
        )


def main():
    fields = [PAPER.simulate(SHAPE, seed) for seed in range(5)]
    ratios = [compare_speed(fields, "damage", effect) for effect in ("cover", "add")]
    for shapes in "parallel", "orthogonal":
        compare_speed(fields, shapes, "cover")

    compare_widths((5, 5), "damage", [100, None], 200)
    compare_widths(SHAPE, "damage", [1, 10, 100, 1000, 10_000], 200)
    for shapes in "parallel", "orthogonal":
        compare_widths(SHAPE, shapes, [100, None], 200)
    if min(ratios) < REQUIRED_RATIO:
        raise SystemExit(f"The search for damages is not {REQUIRED_RATIO} times as fast.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
