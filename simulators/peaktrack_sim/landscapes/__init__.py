"""Benchmarks whose optimum moves in jumps, from one environment to the next."""
