"""Quantiles and probabilities from independent samples, with their sampling errors."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .datasets import Floats


class Sampled(NamedTuple):
    """An estimate from samples, with a confidence interval for the sampling error alone. It is no bound."""

    value: Any
    lower: Any
    upper: Any
    confidence: float
    samples: int


def _binomial_quantiles(count: int, chance: float, tail: float) -> tuple[int, int]:
    """The least and the most successes in `count` trials, if the probability `tail` is left out on each side."""
    reach = 40 + 10 * math.sqrt(count * chance * (1 - chance))  # beyond it lies less than the rounding
    successes = np.arange(max(0, int(count * chance - reach)), min(count, int(count * chance + reach)) + 1)
    ratios = (count - successes[:-1]) / successes[1:] * chance / (1 - chance)
    logarithms = np.cumsum(np.log(np.r_[1, ratios]))
    sums = np.cumsum(np.exp(logarithms - logarithms.max()))
    least, most = successes[np.searchsorted(sums, np.array([tail, 1 - tail]) * sums[-1])]
    return int(least), int(most)


def quantiles(values: Floats, probabilities: Floats, confidence: float) -> Sampled:
    """Along the first axis. The interval lies between two of the sorted values, and holds for any distribution.

    The number of values below a quantile is binomial. An end is infinite if there are too few values beyond it.
    """
    count = len(values)
    infinite = np.full((1, *values.shape[1:]), np.inf)
    ordered = np.concatenate([-infinite, np.sort(values, axis=0), infinite])
    ranks = np.array([_binomial_quantiles(count, float(p), (1 - confidence) / 2) for p in probabilities.flat],
                     dtype=np.int64).reshape(*probabilities.shape, 2)
    return Sampled(ordered[np.ceil(count * probabilities).astype(np.int64)], ordered[ranks[..., 0]],
                   ordered[ranks[..., 1] + 1], confidence, count)


def exceedance(values: Floats, levels: Floats, confidence: float) -> Sampled:
    """The share of the values above each level, along the first axis, with Wilson's interval."""
    count = len(values)
    columns = np.sort(values.reshape(count, -1).T)
    above = np.stack([count - np.searchsorted(column, levels, side="right") for column in columns], axis=-1)
    above = above.reshape((*levels.shape, *values.shape[1:]))
    z = NormalDist().inv_cdf((1 + confidence) / 2)

    def least(hits: Any) -> Any:
        return hits**2 / count / (hits + z * z / 2 + z * np.sqrt(hits * (1 - hits / count) + z * z / 4))

    return Sampled(above / count, least(above * 1.0), 1 - least(count - above * 1.0), confidence, count)
