"""`peaktrack update` changes what it names, and nothing else."""

from pathlib import Path

import pytest

from peaktrack import AtLeast, AtMost, Choice, Context, Float, Linear
from support.commands import assert_one_line_error

FILE = """
goal = "maximize"
seed = 3
value_limit = { at_least = 1, risk = 0.1 }
history_limit = 5000
context.load = { low = 0, high = 1, unit = "MW" }
constraints = { loss = { at_most = 5, risk = 0.001 }, heat = { at_most = 9 } }
linear = [{ weights = { a = 1, b = 2 }, at_most = 2 }, { weights = { a = 1, b = -1 }, at_most = 1 }]

[parameters]
a = { low = 0, high = 1, start = 0.25, max_step = 0.1, unit = "kg" }
b = [0, 1]
pump = { choices = ["north", "south"], start = "north" }
"""
SUM, DIFFERENCE = Linear({"a": 1, "b": 2}, at_most=2), Linear({"a": 1, "b": -1}, at_most=1)
LOSS, HEAT = AtMost(5, risk=0.001), AtMost(9)


@pytest.fixture
def before(cli, remote, name):
    Path("s.toml").write_text(FILE)
    cli("create", name, "-f", "s.toml")
    return remote.study(name).spec


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "changed", "said"),
    [
        (
            ["--constraint", "loss<=4"],
            {"constraints": {"loss": AtMost(4, risk=0.001), "heat": HEAT}},
            "changed constraint loss: at most 5, risk 0.001 -> at most 4, risk 0.001",
        ),
        (
            ["--constraint", "flow>=2"],
            {"constraints": {"loss": LOSS, "heat": HEAT, "flow": AtLeast(2)}},
            "added constraint flow: at least 2",
        ),
        (
            ["--remove-constraint", "loss"],
            {"constraints": {"heat": HEAT}},
            "removed constraint loss: at most 5, risk 0.001",
        ),
        (["--value-limit", ">=2"], {"value_limit": AtLeast(2, risk=0.1)}, "-> at least 2"),
        (["--remove-value-limit"], {"value_limit": None}, "removed value limit"),
        (["--remove-history-limit"], {"history_limit": None}, "removed history_limit: 5000"),
        (["--explore", 0], {"explore": 0}, "added explore: 0"),
        (["--trial-timeout", 30], {"trial_timeout": 30}, "600 s -> 30 s"),
        (["--context", "load=0:2"], {"context": {"load": Context(0, 2, unit="MW")}}, "0 to 2 MW"),
        (["--remove-context", "load"], {"context": {}}, "removed context load"),
        (["--remove-linear", "2 b + a"], {"linear": (DIFFERENCE,)}, "limit on a + 2*b: at most 2"),
        (
            ["--linear", "a-b >= -0.5"],
            {"linear": (SUM, Linear({"a": 1, "b": -1}, at_least=-0.5, at_most=1))},
            "limit on a - b: at most 1 -> at least -0.5 and at most 1",
        ),
    ],
)
def test_a_flag_changes_only_what_it_names(cli, remote, name, before, flags, changed, said):
    assert said in cli("update", name, *flags, "--dry-run").stdout
    assert remote.study(name).spec == before
    [_, line] = cli("update", name, *flags).stdout.splitlines()
    assert said in line
    assert remote.study(name).spec == before.model_copy(update=changed)


def test_a_parameter_keeps_the_keys_that_are_not_named(cli, remote, name, before):
    cli("update", name, "-p", "a=0:1.5", "-p", "b,unit=l", "--choice", "pump=north,east")
    assert remote.study(name).spec.parameters == {
        "a": Float(0, 1.5, start=0.25, max_step=0.1, unit="kg"),
        "b": Float(0, 1, unit="l"),
        "pump": Choice(["north", "east"], start="north"),
    }
    [done] = cli("update", name, "-p", "a,max_step=none", "--remove-param", "pump", "--json").json()
    assert done["changed"] == ["parameters"]
    assert [p["max_step"] for p in done["spec"]["parameters"].values()] == [None, None]


def test_a_file_replaces_the_parts_that_it_has(cli, remote, name, before):
    assert "unchanged" in cli("update", name, "-f", "s.toml").stdout
    edited = FILE.replace(", heat = { at_most = 9 }", "").replace("history_limit = 5000", "")
    Path("s.toml").write_text(f'name = "{name}"\n{edited}')
    done = cli("update", "-f", "s.toml")
    assert "removed constraint heat" in done.stdout
    assert "kept the study's history_limit" in done.stderr
    assert remote.study(name).spec == before.model_copy(update={"constraints": {"loss": LOSS}})
    Path("s.toml").write_text(FILE.replace("maximize", "minimize"))
    assert_one_line_error(cli("update", name, "-f", "s.toml", status=None), 4, "goal differs")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--remove-constraint", "los"], "did you mean loss?"),
        (["--remove-linear", "a + b"], "no limit has the sum"),
        (["--remove-param", "b"], "linear.0: weights: 'b' is unknown"),
        (["--linear", "a + 2*pmp <= 1"], "'pmp' is unknown; did you mean pump?"),
        (["--linear", "a + b < 1"], "such as 'a + 2*b <= 1'"),
        (["-p", "a=0.5:1"], "start 0.25 is outside"),
        (["-p", "a,maxstep=1"], "did you mean max_step?"),
        (["--explore", 0.1, "--remove-explore"], "both given and removed"),
    ],
)
def test_a_mistake_changes_nothing(cli, remote, name, before, flags, message):
    assert_one_line_error(cli("update", name, *flags, status=None), 2, message)
    assert remote.study(name).spec == before


def test_a_file_may_spell_out_that_faithful_is_off(cli, remote, name):
    remote.study(name, {"x": (0, 1)}, "maximize", optimizer="hjma", options={"faithful": False})
    text = 'goal = "maximize"\noptimizer = "hjma"\nparameters.x = [0, 1]\noptions.faithful = '
    Path("s.toml").write_text(text + "false")
    assert "unchanged" in cli("update", name, "-f", "s.toml").stdout
    Path("s.toml").write_text(text + "true")
    assert_one_line_error(cli("update", name, "-f", "s.toml", status=None), 4, "options differs")
