"""The exact method of Hupkens and Bagchi, on fields whose model is known.

Values are indexed (row, column), a column is one measurement, and NaN marks a missing pixel.
Every statistic is twice a log-likelihood ratio.

References
----------
E. P. Hupkens and A. Bagchi, "The detection of local changes in (semi-)causal stochastic fields",
Memorandum 1317, University of Twente, 1996.
"""

from fieldscan.exact.bank import expected_statistic, filter_bank, kullback_information
from fieldscan.exact.changes import Change
from fieldscan.exact.continuous import maximum_likelihood, score_test
from fieldscan.exact.flaws import beam_search, glr, random_mask
from fieldscan.exact.thresholds import (
    constant_threshold,
    monte_carlo,
    rising_boundary,
    wald_threshold,
)
from fieldscan.exact.windows import window_search
from fieldscan.models.statespace import StateSpace

__all__ = [
    "Change",
    "StateSpace",
    "beam_search",
    "constant_threshold",
    "expected_statistic",
    "filter_bank",
    "glr",
    "kullback_information",
    "maximum_likelihood",
    "monte_carlo",
    "random_mask",
    "rising_boundary",
    "score_test",
    "wald_threshold",
    "window_search",
]
