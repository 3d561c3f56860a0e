"""Remember the good images' tokens, and choose the components to compare them in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy

from fieldscan.inspection.fields.prototypes import Prototypes
from fieldscan.inspection.fields.tokens import Tokeniser, TokenMemory
from fieldscan.inspection.learning.memorising import Sample
from fieldscan.inspection.resampling import blur

# The good images together give this many tokens, which are kept in so many components.
SAMPLE_TOKENS, _COMPONENTS = 40_000, 128
# The components, and the usual distance, are measured on about so many tokens.
_FOR_COMPONENTS, _FOR_DISTANCE = 16_000, 2_000
# Each place is believed to be like all others. That belief weighs as so many images.
_ALIKE = 3


def token_memories(
    tokeniser: Tokeniser, samples: Sequence[np.ndarray], sample_folds: Sequence[int]
) -> dict[int | None, TokenMemory]:
    """The memory without each fold, and under None that of all. A sample is [token, feature].

    Even the components are found without the fold, or its images would fit them too well.
    """
    rng = np.random.default_rng(0)
    tokens = np.concatenate(samples, dtype=np.float32)
    folds = np.repeat(sample_folds, [len(sample) for sample in samples])
    centre = tokens.mean(axis=0)
    tokens -= centre
    shuffled = rng.permutation(len(tokens))
    some = shuffled[:_FOR_COMPONENTS]
    scatters = {}
    for fold in sorted(set(sample_folds)):
        own = tokens[some[folds[some] == fold]]
        scatters[fold] = own.T @ own
    whole = np.sum(list(scatters.values()), axis=0)
    leading = max(len(centre) - _COMPONENTS, 0), len(centre) - 1

    def remember(scatter: np.ndarray, rows: np.ndarray) -> TokenMemory:
        axes = np.ascontiguousarray(scipy.linalg.eigh(scatter, subset_by_index=leading)[1])
        components = (tokens @ axes)[rows]
        step = max(float(np.abs(components).max()), 1e-6) / 127
        prototypes = Prototypes(np.round(components / step).astype(np.int8))
        return TokenMemory(tokeniser, centre, axes, prototypes, step)

    memories: dict[int | None, TokenMemory] = {None: remember(whole, shuffled)}
    distances, tried = [], some[:_FOR_DISTANCE]
    for fold, scatter in scatters.items():
        others = shuffled[folds[shuffled] != fold]
        # A lone fold has to stand for the others.
        memories[fold] = remember(whole - scatter, others) if others.size else memories[None]
        if (held_out := tried[folds[tried] == fold]).size:
            distances.append(memories[fold].distances(tokens[held_out] + centre))
    usual = max(float(np.median(np.concatenate(distances))), 1e-3)
    return {fold: replace(memory, usual=usual) for fold, memory in memories.items()}


def by_place(
    memories: Mapping[int | None, TokenMemory], samples: Sequence[Sample], folds: Sequence[int]
) -> dict[int | None, TokenMemory]:
    """The memories with their `strays`, if each sample is one upright part.

    Where a wire or a glint moves about, good parts are always novel, and would set the threshold.
    """
    if len({str(each.window) for each in samples}) > 1:
        return dict(memories)
    kept = [
        (fold, each.known, memories[fold].on_grid(each.all_tokens, each.known))
        for fold, each in zip(folds, samples, strict=True)
        if each.all_tokens is not None
    ]
    if not kept:
        return dict(memories)
    own, known, distances = (np.array(each) for each in zip(*kept, strict=True))

    def strays(others: np.ndarray) -> np.ndarray | None:
        values, seen = distances[others], known[others]
        if not (often := 3 * seen.sum(axis=0) > len(seen)).any():
            return None

        def around(terms: np.ndarray) -> np.ndarray:
            sums, counts = (blur(a.sum(axis=0), 1.0, "symmetric") for a in (terms * seen, seen))
            return (sums + _ALIKE * terms[seen].mean()) / (counts + _ALIKE)

        high = (mean := around(values)) + 2 * np.sqrt(around(np.square(values - mean)))
        return np.maximum(high / max(np.median(high[often]), 1e-6), 1).astype(np.float32)

    return {fold: replace(each, strays=strays(own != fold)) for fold, each in memories.items()}
