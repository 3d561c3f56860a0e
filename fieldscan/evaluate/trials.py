"""Plant flaws round by round, each round at the contrasts that the earlier ones point to."""

import operator
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.errors import FieldscanError
from fieldscan.evaluate.pod import PodCurve, ladder, next_contrasts
from fieldscan.evaluate.specimens import Scanner, Specimen, Target, examine, try_flaws
from fieldscan.tiling import is_large

_ROUNDS = 10
# Each image is first scanned as it is. Beyond the first few, that may add a quarter to the work.
_FIRST_IMAGES, _USES_PER_IMAGE = 10, 4
# As multiples of the roughness: where the search starts, and the faintest contrast on the ladder.
_FIRST_GUESS, _FAINTEST = 3.0, 0.02


def choose_specimens(
    readers: Mapping[str, Callable[[], xr.DataArray]],
    scan: Scanner,
    heights: bool,
    flaws: int,
    rng: np.random.Generator,
    pool: Executor,
) -> tuple[dict[str, Specimen], dict[str, str]]:
    """Examine images at random until there are enough for `flaws`. Also give those that failed."""
    names = [list(readers)[index] for index in rng.permutation(len(readers))]
    specimens: dict[str, Specimen] = {}
    problems: dict[str, str] = {}

    def attempt(name: str) -> Specimen | str:
        try:
            return examine(readers[name], scan, heights)
        except FieldscanError as error:
            return str(error) if name.partition("#")[0] in str(error) else f"{name}: {error}"

    room = 0
    while names and (len(specimens) < _FIRST_IMAGES or _USES_PER_IMAGE * room < flaws):
        count = _FIRST_IMAGES - 1 if specimens else 1  # the first shows how large they are
        batch, names = names[:count], names[count:]
        calls = [partial(attempt, name) for name in batch]
        outcomes = _run(calls, list(specimens.values()), pool)
        for name, outcome in zip(batch, outcomes, strict=True):
            if isinstance(outcome, str):
                problems[name] = outcome
            else:
                specimens[name] = outcome
                room += outcome.capacity
    return specimens, problems


def run_trials(
    specimens: Sequence[Specimen],
    targets: Sequence[Target],
    trials: int,
    scan: Scanner,
    rng: np.random.Generator,
    pool: Executor,
    progress: Callable[[int, int], None] | None,
) -> dict[Target, PodCurve]:
    """Plant each target `trials` times. One that never finds room is left out."""
    roughness = float(np.median([specimen.roughness for specimen in specimens]))
    done: dict[Target, list[tuple[float, bool, int]]] = {target: [] for target in targets}
    turns, tried = cycle(range(len(specimens))), 0
    for count in filter(None, map(len, np.array_split(range(trials), _ROUNDS))):
        if progress:
            progress(tried, trials * len(targets))
        flaws = []
        for target in targets:
            reach = max(largest_contrast(specimens, target), roughness)
            rungs, so_far = ladder(_FAINTEST * roughness, reach), _curve(done[target])
            chosen = next_contrasts(rungs, _FIRST_GUESS * roughness, so_far, count, rng)
            flaws += [(target, float(contrast)) for contrast in chosen]
        tried += len(flaws)
        flaws = [flaws[index] for index in rng.permutation(len(flaws))]
        loads = []
        while flaws:
            room = specimens[index := next(turns)].capacity
            loads.append((index, flaws[:room]))
            flaws = flaws[room:]
        calls = [partial(try_flaws, specimens[i], load, scan, rng.spawn(1)[0]) for i, load in loads]
        for (index, load), outcomes in zip(loads, _run(calls, specimens, pool), strict=True):
            for (target, contrast), found in zip(load, outcomes, strict=True):
                if found is not None:
                    done[target].append((contrast, found, index))
    if progress:
        progress(tried, tried)
    return {target: _curve(rows) for target, rows in done.items() if rows}


def largest_contrast(specimens: Sequence[Specimen], target: Target) -> float:
    """The contrast beyond which these images cannot show a flaw any plainer."""
    return max(specimen.reach[target.polarity] for specimen in specimens)


def _curve(rows: Sequence[tuple[float, bool, int]]) -> PodCurve:
    contrasts, found, images = np.reshape(rows, (-1, 3)).T
    return PodCurve(contrasts, found.astype(bool), images.astype(int))


def _run(
    calls: Sequence[Callable[[], Any]], specimens: Sequence[Specimen], pool: Executor
) -> list[Any]:
    """Small images are scanned side by side. Large ones take turns, and share out their tiles."""
    if any(is_large(specimen.shape) for specimen in specimens):
        return [call() for call in calls]
    return list(pool.map(operator.call, calls))
