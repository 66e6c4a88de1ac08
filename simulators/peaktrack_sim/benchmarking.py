"""Runs many jobs side by side, and goes on where an interruption left off."""

import multiprocessing
import os
import signal
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path

from peaktrack._progress import progress_bar
from peaktrack_sim.jobs import Job, Run, check_pairing, run_job
from peaktrack_sim.results import append_run, read_runs, write_tables


def bench(
    optimizers: Iterable[str],
    landscapes: Iterable[str],
    seeds: Iterable[int],
    folder: str | PathLike[str] | None = None,
    executor: Executor | None = None,
) -> list[Run]:
    """Run each optimizer on each landscape with each seed; see `Job` for how they are spelled.

    Runs that are in `folder` already are not repeated. With no executor, all cores are used.
    """
    return run_jobs(grid(optimizers, landscapes, seeds), folder, executor)


def grid(optimizers: Iterable[str], landscapes: Iterable[str], seeds: Iterable[int]) -> list[Job]:
    landscapes, seeds = list(landscapes), list(seeds)
    return [Job(o, landscape, s) for o in optimizers for landscape in landscapes for s in seeds]


def run_jobs(
    jobs: Sequence[Job], folder: str | PathLike[str] | None, executor: Executor | None
) -> list[Run]:
    for optimizer, landscape in dict.fromkeys((job.optimizer, job.landscape) for job in jobs):
        # A misspelling should stop the command now, not hours in.
        check_pairing(optimizer, landscape)
    path = None if folder is None else Path(folder)
    done = {run.job: run for run in read_runs(path)} if path else {}
    missing = [job for job in dict.fromkeys(jobs) if job not in done]
    with nullcontext(executor) if executor else process_pool() as pool, progress_bar() as bar:
        task = bar.add_task("runs", total=len(set(jobs)), completed=len(set(jobs)) - len(missing))
        futures = [pool.submit(run_job, job) for job in missing]
        try:
            for future in as_completed(futures):
                run = future.result()
                done[run.job] = run
                if path:
                    append_run(path, run)
                bar.advance(task)
        finally:
            for future in futures:
                future.cancel()
    if path and done:
        write_tables(path, list(done.values()))
    return [done[job] for job in jobs]


@contextmanager
def process_pool(processes: int | None = None) -> Iterator[Executor]:
    # The matrices here are small: threads within a run would only fight over the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # gRPC does not survive a fork. Ctrl-C ends the workers at once and without a traceback.
    context, on_interrupt = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_DFL)
    with ProcessPoolExecutor(processes, context, signal.signal, on_interrupt) as pool:
        yield pool
