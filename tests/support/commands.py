"""Runs the installed commands."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def command(name):
    return str(Path(sys.executable).with_name(name))


def run(name, *arguments, **options):
    words = [command(name), *map(str, arguments)]
    return subprocess.run(words, capture_output=True, encoding="utf-8", timeout=240, **options)


def assert_one_line_error(done, status, text):
    assert done.returncode == status, done.stderr
    assert text in done.stderr
    assert "Traceback" not in done.stderr
    assert len(done.stderr.strip().splitlines()) == 1, done.stderr
