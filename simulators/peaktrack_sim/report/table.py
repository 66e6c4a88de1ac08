"""Mean, standard error and published figure of each optimizer on each landscape."""

from collections.abc import Iterable, Sequence

from peaktrack.errors import InvalidArgument
from peaktrack_sim.jobs import Run
from peaktrack_sim.problems import parse_problem
from peaktrack_sim.report.published import published_figure
from peaktrack_sim.summary import mean_and_error

# By landscape, then by optimizer: one number per run.
Samples = dict[str, dict[str, list[float]]]


def samples_of(runs: Iterable[Run], metric: str | None) -> Samples:
    """With no metric, each landscape's usual one."""
    samples: Samples = {}
    for run in runs:
        name = metric or parse_problem(run.job.landscape).usual_metric
        if name not in run.metrics:
            raise InvalidArgument(f"metric: {name!r} is none of {', '.join(run.metrics)}")
        by_optimizer = samples.setdefault(run.job.landscape, {})
        by_optimizer.setdefault(run.job.optimizer, []).append(run.metrics[name])
    return samples


def summary_table(samples: Samples, metric: str | None) -> str:
    rows = [["landscape", "optimizer", "runs", "measure", "mean ± s.e.", "published"]]
    for landscape, by_optimizer in samples.items():
        usual = parse_problem(landscape).usual_metric
        for optimizer, values in by_optimizer.items():
            figure = published_figure(optimizer, landscape) if metric in (None, usual) else None
            measured = [str(len(values)), metric or usual, mean_and_error(values)]
            rows.append([landscape, optimizer, *measured, figure or ""])
    return markdown_table(rows)


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """Padded, so that it reads well on a terminal too. The first row is the header."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    padded = [" | ".join(cell.ljust(width) for cell, width in zip(line, widths)) for line in lines]
    return "\n".join(f"| {line} |" for line in padded)
