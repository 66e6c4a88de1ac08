"""The non-parametric tests of Masegosa et al., section 4.3."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from statistics import fmean
from typing import Any

from peaktrack._extras import require
from peaktrack_sim.report.table import Samples, markdown_table

Groups = Mapping[str, Sequence[float]]


def rank_tests(samples: Samples) -> list[str]:
    """Unmatched tests on each landscape's runs, then matched ones on the landscapes' means."""
    stats, sections = require("scipy.stats", "report"), []
    for landscape, groups in samples.items():
        if len(groups) > 1 and _differ(groups):
            overall = stats.kruskal(*groups.values()).pvalue
            pairs = _pairwise(groups, "Mann-Whitney", stats.mannwhitneyu)
            sections.append(f"{landscape}: Kruskal-Wallis p = {overall:.2g}\n\n{pairs}")
    everywhere = [o for o in next(iter(samples.values())) if all(o in g for g in samples.values())]
    means = {o: [fmean(groups[o]) for groups in samples.values()] for o in everywhere}
    if len(samples) > 1 and len(means) > 1 and _differ(means):
        title = f"Over all {len(samples)} landscapes"
        if len(means) > 2:
            title += f": Friedman p = {stats.friedmanchisquare(*means.values()).pvalue:.2g}"
        sections.append(f"{title}\n\n{_pairwise(means, 'Wilcoxon', stats.wilcoxon)}")
    return sections


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjustment for many comparisons, which SciPy lacks."""
    adjusted, floor = [0.0] * len(p_values), 0.0
    for rank, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        floor = adjusted[index] = max(floor, min(1.0, (len(p_values) - rank) * p_values[index]))
    return adjusted


def _differ(groups: Groups) -> bool:
    return len({tuple(values) for values in groups.values()}) > 1


def _pairwise(groups: Groups, title: str, test: Callable[..., Any]) -> str:
    pairs = list(combinations(sorted(groups, key=lambda name: fmean(groups[name])), 2))
    raw = [1.0 if groups[a] == groups[b] else test(groups[a], groups[b]).pvalue for a, b in pairs]
    rows = [[a, b, f"{p:.2g}", "yes" if p < 0.05 else "no"] for (a, b), p in zip(pairs, holm(raw))]
    return markdown_table([["lower mean", "higher mean", f"{title} p (Holm)", "p < 0.05"], *rows])
