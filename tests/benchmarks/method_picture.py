"""Draw docs/method.png: one simulated part going through the stages of a scan.

Run from the top of the checkout: python -m tests.benchmarks.method_picture
"""

import numpy as np
from matplotlib.figure import Figure

import fieldscan
from fieldscan.inspection.evidence.views import Views
from fieldscan.inspection.evidence.whitening import SHARP
from fieldscan.inspection.fields.tile import model_tile
from fieldscan.inspection.preparation.overview import overview_of
from fieldscan.synthetic.parts import BLUE, washer
from tests.inspection.scenes import SHAPE, disc, line, surface


def part(seed, flaw=0):
    return washer(surface(seed) + flaw, BLUE, np.random.default_rng(seed))[0]


def main():
    model = fieldscan.fit([part(seed) for seed in range(100, 140)], features="dinov2")
    rough = 3 * (surface(7) - 120) * disc((128, 100), 11)
    image = part(1, rough - 24 * line((80, 140), (125, 190)))
    detector, window = model._contents.detector, tuple(map(slice, (0, 0), SHAPE))
    overview = overview_of(image, None, None, False)
    tile = model_tile(
        image, None, window, overview, detector.norms.correlations, detector.memory, True
    )
    z = Views(tile, detector.norms, remembers=True)("level/1", SHARP).values
    result = fieldscan.scan(image, model)
    panels = {
        "1. The image": (image, {}),
        "2. Levelled": (tile.surface.level, {"cmap": "gray", "vmin": -0.5, "vmax": 0.5}),
        "3. Whitened evidence z": (z, {"cmap": "RdBu_r", "vmin": -3, "vmax": 3}),
        "4. Pretrained novelty": (tile.token_novelty, {"cmap": "magma", "vmin": 0}),
        "5. Surprise": (result["surprise"], {"cmap": "magma", "vmin": 0}),
        "6. Masks": (image, {}),
    }
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    for axes, (title, (values, style)) in zip(
        figure.subplots(2, 3).flat, panels.items(), strict=True
    ):
        axes.imshow(values, **style)
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    axes.contour(result["mask"], [0.5], colors="yellow", linewidths=0.8)
    figure.savefig("docs/method.png", dpi=90)


if __name__ == "__main__":
    main()
