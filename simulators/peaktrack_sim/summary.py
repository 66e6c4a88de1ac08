"""Means and standard errors over runs."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev


def mean_and_error(samples: Sequence[float]) -> str:
    """Such as "0.431 ± 0.027". One sample has no standard error."""
    mean = fmean(samples)
    decimals = max(0, min(6, 2 - math.floor(math.log10(abs(mean))))) if mean else 0
    if len(samples) < 2:
        return f"{mean:.{decimals}f}"
    return f"{mean:.{decimals}f} ± {stdev(samples) / math.sqrt(len(samples)):.{decimals}f}"
