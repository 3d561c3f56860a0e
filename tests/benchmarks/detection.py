"""False alarms, faint scratches and the coverage of standard errors, on simulated fields.

Run ``python -m tests.benchmarks.detection``. Every model is fitted on 40 fresh images of the field
of Hupkens and Bagchi. Contrasts are in standard deviations of a pixel.
"""

from itertools import count

import numpy as np
from scipy import stats

import fieldscan
from fieldscan.synthetic import flaw_mask
from tests.inspection.scenes import SHAPE, fit, overlap, surface

seeds = count()


def clean(shape):
    return surface(next(seeds), shape)


def false_alarms(models=40):
    rates = {(128, 40): [], (256, 20): [], (512, 10): []}
    for _ in range(models):
        model = fit(lambda _: clean((128, 128)), count=40, false_alarm=0.05)
        for (side, images), found in rates.items():
            results = [fieldscan.scan(clean((side, side)), model) for _ in range(images)]
            found.append(np.mean([result.sizes["defect"] > 0 for result in results]))
    print(f"false alarms at 5%, by {models} models fitted on 128 x 128")
    for (side, images), found in rates.items():
        print(f"  {models * images} of side {side}: {np.mean(found):.1%} +- {stats.sem(found):.1%}")


def flaws(images=200):
    model, deviation = fit(lambda _: clean(SHAPE), count=40, false_alarm=0.05), clean(SHAPE).std()
    cases = [("free", 120, 1, contrast) for contrast in (0.8, 1.0, 1.2, 2, 4)]
    cases += [("free", 120, 4, 2), ("damage", 30, 1, 2), ("damage", 30, 1, 4)]
    for kind, length, width, contrast in cases:
        overlaps, errors, covered = [], [], []
        for seed in range(images):
            mask = flaw_mask(SHAPE, kind, length=length, width=width, rng=seed)
            intensity = (-1) ** seed * contrast * deviation
            result = fieldscan.scan(clean(SHAPE) + intensity * mask, model)
            if (labels := result["labels"].values[mask]).any():
                flaw = result.sel(defect=np.bincount(labels)[1:].argmax() + 1)
                overlaps.append(overlap(result, mask))
                errors.append(abs(flaw["intensity"].item() / intensity - 1))
                covered.append(errors[-1] * abs(intensity) < 1.96 * flaw["intensity_se"].item())
        print(
            f"{kind}, width {width}, contrast {contrast}: found {len(errors) / images:.0%}, "
            f"F1 {np.mean(overlaps):.2f}, median intensity error {np.median(errors):.0%}, "
            f"95% interval covers {np.mean(covered):.0%}"
        )


if __name__ == "__main__":
    flaws()
    false_alarms()
