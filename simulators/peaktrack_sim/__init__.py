"""Simulated systems, and the harness that measures optimizers on them."""

from peaktrack_sim.benchmarking import bench
from peaktrack_sim.jobs import Job, Run, run_job

__all__ = ["Job", "Run", "bench", "run_job"]
