"""Fit a model to good images."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from fieldscan import pretrained
from fieldscan.api.colours import fit_colours
from fieldscan.api.examples import Flawed, FlawedImages
from fieldscan.api.good_images import GoodImages
from fieldscan.api.inputs import Image, is_path, load_roi
from fieldscan.api.locating import locate_parts
from fieldscan.api.model import Model, check_rate
from fieldscan.checks import FEATURES, LOCATE, check_choice
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.inspection import POLARITIES, images_needed
from fieldscan.inspection.appearance.usual import Appearance
from fieldscan.inspection.learning.fitting import Fit, Settings, fit_detector
from fieldscan.inspection.learning.summaries import is_plain
from fieldscan.inspection.teaching.fitting import teach
from fieldscan.io.model_layout import Contents, Reading
from fieldscan.io.values import NoData, check_choices, plain_nodata
from fieldscan.monitor.baseline import fit_baseline

# A warning names at most so many images.
_NAMED = 50


def fit(
    images: Image | Iterable[Image],
    *,
    false_alarm: float = 0.05,
    polarity: str = "both",
    roi: Image | None = None,
    progress: Callable[[int, int], None] | None = None,
    heights: bool | None = None,
    nodata: NoData = None,
    band: int | None = None,
    features: str = "auto",
    keep_all: bool = False,
    flawed: Flawed | None = None,
    locate: str = "auto",
) -> Model:
    """Learn a surface from images without flaws, and set the threshold for `scan`.

    Parameters
    ----------
    images : arrays, DataArrays, files or folders
        One, or an iterable of them; an array of shape (images, rows, columns) is a stack. Sizes
        may differ. An image that cannot be used, or is plainly flawed, is left out with a warning.
        Copies count once.
    false_alarm : float
        The chance that a good image is called defective. Below ``1 / false_alarm - 1`` images the
        threshold is extrapolated, and a warning says so.
    polarity : {"both", "dark", "bright"}
        The flaws to look for.
    roi : array or path, optional
        Non-zero means inspect. The model keeps it, and `scan` uses it unless given another.
    progress : callable, optional
        Called with the images done and their total.
    heights, nodata, band
        How to read the images, as in `scan`. The model keeps them.
    features : {"auto", "builtin", "dinov2"}
        What the memory of good images sees. "auto" takes the pretrained network if the extra
        ``pretrained`` is installed and the images are more than one plain texture, or `flawed` has
        several classes.
    keep_all : bool
        Leave no good image out, however odd. Those that look flawed are still named.
    flawed : folder, images or mapping, optional
        Examples of flaws, given like `images`. A folder's subfolders name their classes, as do the
        keys of a mapping, and flaws then get a ``label``. ``STEM_mask.png`` beside an example is
        its mask. They help to find flaws only if cross-validation shows a gain, and the threshold
        is still set on the good images. `Model.summary` tells the outcome.
    locate : {"auto", "on", "off"}
        Whether to find the part on its backdrop, and inspect it upright wherever it lies. "auto"
        does if the images show whole parts, unless they are heights or there is an `roi`.

    Raises
    ------
    FieldscanError
        If no good image can be used, or none of the flawed examples.
    """
    check_rate(false_alarm)
    check_choice("features", features, FEATURES)
    if features == "dinov2":
        pretrained.load_network()
    check_choice("polarity", polarity, POLARITIES)
    check_choices(nodata, band)
    check_choice("locate", locate, LOCATE)
    if locate == "on" and roi is not None:
        raise FieldscanError("an ROI stays in place while a part moves; give it or --locate on")
    reading = Reading(bool(heights), plain_nodata(nodata), band and int(band))
    if isinstance(images, Iterator):
        images = list(images)
    first = images[0] if isinstance(images, list | tuple) and images else images
    region = load_roi(roi, like=first)
    examples = None if flawed is None else FlawedImages(flawed, reading)
    others = [*([roi] if is_path(roi) else []), *(examples.files if examples else [])]
    good = GoodImages(images, others, reading, heights, progress)
    baseline = fit_baseline(good.read(region))
    part = None if locate == "off" or region is not None else locate_parts(good, locate == "on")
    with_network = features == "dinov2" or (features == "auto" and _takes_network(good, examples))
    settings = Settings(region, float(false_alarm), polarity, with_network, bool(keep_all), part)
    found = fit_detector(good.summaries, good.run, settings)
    if examples is not None:
        examples.part = part
        taught = teach(found, good.run, examples.examples, examples.run, region)
        found = replace(found, detector=taught)
        good.problems |= examples.problems

    for message in _doubts(good, found):
        warnings.warn(message, FieldscanWarning, stacklevel=2)
    suspects = tuple(map(good.name, found.flawed + found.unusual))
    used = tuple(dict.fromkeys(map(good.origin, found.used)))
    looks = [good.looks[number] for number in found.used if number in good.looks]
    contents = Contents(found.detector, baseline, region, tuple(good.problems), suspects, reading)
    if found.detector.profile is not None and found.detector.profile.colour:
        colours = fit_colours(good, found.used, region, Model(contents).field)
        contents = replace(contents, colours=colours)
    good.advance(None)
    return Model(replace(contents, images=used, appearance=Appearance.of(looks) if looks else None))


def _takes_network(good: GoodImages, examples: FlawedImages | None) -> bool:
    """The choice of "auto". It warns if the images need the network and cannot have it."""
    plain = is_plain(list(good.summaries.values()))
    if plain and not (examples and len({each.label for each in examples.examples.values()}) > 1):
        return False
    try:
        pretrained.load_network()
    except FieldscanError as error:
        if plain:  # the network would only have told the classes apart better
            return False
        warnings.warn(
            "the good images show a part, or more than one plain texture. On such images the "
            "built-in features, which this model uses, miss many flaws that are plain to see, such "
            f"as a bent or missing piece; {error}",
            FieldscanWarning,
            stacklevel=3,
        )
        return False
    return True


def _doubts(good: GoodImages, found: Fit) -> Iterator[str]:
    def names(numbers: Sequence[int]) -> str:
        more = f" and {len(numbers) - _NAMED} more" if len(numbers) > _NAMED else ""
        return ", ".join(map(good.name, numbers[:_NAMED])) + more

    for problem in good.problems.values():
        yield f"{problem}; this image was left out"
    for note, name in good.notes.items():
        yield f"{name}: {note}"
    if found.flawed:
        yield f"these good images look flawed, and were left out: {names(found.flawed)}"
    if found.unusual:
        yield (
            "these good images look flawed, but may be rare and sound; check them, and remove any "
            f"that are flawed: {names(found.unusual)}"
        )
    if found.copies:
        yield (
            "these good images are copies or near copies of others, and count once: "
            + names(found.copies)
        )
    false_alarm, count = found.detector.false_alarm, len(found.detector.calibration.scores)
    if count < (needed := images_needed(false_alarm)):
        yield (
            f"too few good images: a false-alarm rate of {false_alarm:g} needs at least {needed}, "
            f"not {count}; the threshold is extrapolated, so the rate may not hold"
        )
