"""A pytest plugin that saves processor time. It must load before NumPy does."""

import gc
import os

import pytest

# Tests that call a model directly bypass the server's own limit on threads. Beside a second test
# process, BLAS threads then spend most of their time waiting for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What collection imports stays to the end, so the garbage collector need not look at it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
