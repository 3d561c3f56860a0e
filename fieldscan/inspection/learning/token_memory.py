"""Remember the good images' tokens, and choose the components to compare them in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldscan.inspection.fields.prototypes import Prototypes
from fieldscan.inspection.fields.tokens import Tokeniser, TokenMemory

# The good images together give this many tokens, which are kept in so many components.
SAMPLE_TOKENS, _COMPONENTS = 40_000, 128
# The components, and the usual distance, are measured on about so many tokens.
_FOR_COMPONENTS, _FOR_DISTANCE = 16_000, 2_000
# Rounds of subspace iteration: from nothing, and from the components of all folds.
_FIRST_ROUNDS, _LATER_ROUNDS = 8, 2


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
    start = rng.standard_normal((len(centre), _COMPONENTS), np.float32)
    axes = _leading(whole, start, _FIRST_ROUNDS)

    def remember(axes: np.ndarray, rows: np.ndarray) -> TokenMemory:
        components = (tokens @ axes)[rows]
        step = max(float(np.abs(components).max()), 1e-6) / 127
        prototypes = Prototypes(np.round(components / step).astype(np.int8))
        return TokenMemory(tokeniser, centre, axes, prototypes, step)

    memories: dict[int | None, TokenMemory] = {None: remember(axes, shuffled)}
    distances, tried = [], some[:_FOR_DISTANCE]
    for fold, scatter in scatters.items():
        others = shuffled[folds[shuffled] != fold]
        # A lone fold has to stand for the others.
        memories[fold] = memories[None]
        if others.size:
            memories[fold] = remember(_leading(whole - scatter, axes, _LATER_ROUNDS), others)
        if (held_out := tried[folds[tried] == fold]).size:
            distances.append(memories[fold].distances(tokens[held_out] + centre))
    usual = max(float(np.median(np.concatenate(distances))), 1e-3)
    return {fold: replace(memory, usual=usual) for fold, memory in memories.items()}


def _leading(scatter: np.ndarray, axes: np.ndarray, rounds: int) -> np.ndarray:
    """Orthonormal axes that span about the leading eigenvectors."""
    for _ in range(rounds):
        axes = np.linalg.qr(scatter @ axes)[0]
    return np.ascontiguousarray(axes, np.float32)
