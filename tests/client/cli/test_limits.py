"""Risks and value limits in flags, files and output."""

from pathlib import Path

import pytest

from peaktrack import AtLeast, AtMost

PLAIN = ("--goal", "maximize", "-p", "x=0:1")
FILE = """
goal = "maximize"
value_limit = { at_least = -50, risk = 0.2 }
parameters.x = [0, 1]
constraints.loss = { at_most = 5, risk = 0.001 }
"""


def test_flags_and_a_file_say_the_same(cli, remote, name):
    limits = ("--constraint", "loss<=5,risk=0.001", "--value-limit", ">=-50, risk=0.2")
    cli("create", name, *PLAIN, *limits)
    spec = remote.study(name).spec
    assert spec.constraints == {"loss": AtMost(5, risk=0.001)}
    assert spec.value_limit == AtLeast(-50, risk=0.2)
    Path("s.toml").write_text(FILE)
    assert "exists already" in cli("create", name, "-f", "s.toml").stdout
    shown = cli("show", name).stdout
    assert "loss at most 5, risk 0.001" in shown
    assert "at least -50, risk 0.2" in shown


@pytest.mark.parametrize(
    ("flag", "word", "named"),
    [
        ("--value-limit", "50", ">=LIMIT"),
        ("--value-limit", ">=50,risk=0.99", "value_limit: risk"),
        ("--constraint", "loss<=5,risk=low", "risk: 'low'"),
        ("--constraint", "loss<=5,rsk=0.1", "risk=X"),
    ],
)
def test_a_bad_limit_is_named(cli, name, flag, word, named):
    assert named in cli("create", name, *PLAIN, flag, word, status=2).stderr
