"""Bold lines that the image does not repeat, for pretrained models of format 3."""

import numpy as np

from fieldscan.inspection.search.bold import NEAR, BoldLines, Proposal


class LoneLines(BoldLines):
    def expected(
        self, stretches: np.ndarray, proposals: list[Proposal], own: np.ndarray
    ) -> np.ndarray:
        """At least the ratio that two other lines reach, elsewhere and in about that direction."""
        others = [
            each.stretches[each.stretches[:, 0].argmax()]
            for each in proposals
            if each.stretches.size
        ]
        rivals = np.array([*others, *np.zeros((2, 5))])
        gaps = np.square((stretches[:, None, 1:] - rivals[:, 1:]) / NEAR)
        elsewhere = gaps[..., :2].sum(axis=2) > 1
        ratios = rivals[:, 0] * np.exp(-gaps[..., 2:].sum(axis=2) / 2) * elsewhere
        return np.maximum(
            super().expected(stretches, proposals, own), np.sort(ratios, axis=1)[:, -2]
        )
