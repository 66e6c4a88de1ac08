"""What programs print is read whole, or refused."""

import pytest

import peaktrack
from peaktrack._programs.finders import Finder
from peaktrack._programs.readings import ResultReader
from peaktrack._programs.units import Unreadable
from peaktrack.drive.links.registry import make_link
from peaktrack.errors import InvalidArgument
from peaktrack.spec import StudySpec

SPEC = StudySpec(parameters={"x": peaktrack.Float(0, 1, unit="A")}, goal="minimize")

READ = {
    "step 5 100": 100, "2.5 E-4": 2.5e-4, "1s500\N{MICRO SIGN}s": 1.0005, "1.5 m 20 s": 20,
    "real 0m42.300s": 42.3, "2m7.5s": 127.5, "1h 5min": 3900, "1:02:03": 3723,
    "elapsed 0:42.30": 42.3, "12ms 15ms": 15, "2 500 300 ops/s": 2500300, "3_000": 3000,
    "4.2k": 4200, "4.2M": 4.2e6, "4.2K ops/s": 4200, "2Ki": 2048, "4.2 million": 4.2e6,
    "2.5 x 10^-4": 2.5e-4, "2.5\N{MULTIPLICATION SIGN}10⁻⁴": 2.5e-4, "10^3": 1000, "0x1F": 31,
    "12.5 ms": 12.5, "300K": 300, "4.2kg": 4.2, "0.5 100": 100, "1.5x": 1.5,
    "8.4\nactual.x=0.2 A": 8.4, "8.4\nstderr: 0.1": 8.4, "8.4\nstderr 0.1": 8.4,
}  # fmt: skip
REFUSED = [
    "loss 5\nstd 0.2", "8.4\n(3 runs)",
    "12,5", "2 500", "12:30", "done at 12:30:05", "8.4\n12:30:05", "3/4", "1.2.3", "2026-01-05",
    "2^10", "1.23(4)", "2m7", "8.4\nwarning: 2 retries", "8.4\nDone in 3s", "8.4\nx=0.2",
    "real 0m4.0s\nuser 0m1.0s\nsys 0m0.1s",
]  # fmt: skip


@pytest.mark.parametrize("printed", READ)
def test_it_reads(printed):
    assert ResultReader().result(printed, SPEC).value == READ[printed]


@pytest.mark.parametrize("printed", REFUSED)
def test_it_refuses_and_says_how_to_name_the_value(printed):
    with pytest.raises(Unreadable, match="--value-key"):
        ResultReader().result(printed, SPEC)


@pytest.mark.parametrize(
    ("finder", "printed", "value"),
    [
        (Finder(key="real"), "real\t1m2.5s\nsys\t0m0.1s", 62.5),
        (Finder(key="p99"), "p50=1 p99=2 500 n=7", 2500),
        (Finder(pattern=r"took (\S+)"), "took 1\ntook 4.2k in 3 tries", 4200),
        (Finder(path="a[-1].b"), 'log 1\n{"a": [\n{"b": 2}, {"b": 3}]}\n{"c": 4}', 3),
        (Finder(decimal_mark=","), "1.234,5", 1234.5),
        (Finder(decimal_mark="."), "1,234.5", 1234.5),
    ],
)
def test_named_values(finder, printed, value):
    assert ResultReader(finder).result(printed, SPEC).value == value
    with pytest.raises(Unreadable):
        ResultReader(finder).result("nothing", SPEC)


@pytest.mark.parametrize("ways", [{"pattern": "("}, {"path": "a[x"}, {"key": "a", "path": "b"}])
def test_bad_names(ways):
    with pytest.raises(InvalidArgument):
        Finder(**ways)


@pytest.mark.parametrize(
    ("first", "second", "value"),
    [
        ("870us", "1.10ms", 1100),
        ("59.5s", "1m2s", 62),
        ("900 kB/s", "1.2 MB/s", 1200),
        ("950", "1.2k", 1200),
        ("2 errors", "1 error", 1),
        ("5 ms", "5 MB", None),
        ("950", "1.2K", None),
        ("5 ms", "5", None),
    ],
)
def test_a_change_of_unit(first, second, value):
    reader = ResultReader()
    reader.result(first, SPEC)
    if value is None:
        with pytest.raises(Unreadable, match="--unit"):
            reader.result(second, SPEC)
    else:
        assert reader.result(second, SPEC).value == value


def test_other_lines_are_converted_too():
    reading = ResultReader(unit="us").result("1.1ms\nstderr=0.1\nactual.x: 200 mA", SPEC)
    assert (reading.value, reading.stderr, reading.actual) == (1100, 100, {"x": 0.2})


def test_a_study_keeps_its_unit_across_runs(cli, remote, name):
    study = remote.study(name, SPEC.parameters, "minimize")
    cli("run", name, "-n", 1, "--", "echo", "870us")
    cli("run", name, "-n", 1, "--value-key", "p99", "--", "echo", "p99=1.10ms n=5")
    cli("run", name, "-n", 1, "--", "echo", "3 MB", status=1)
    assert [row.value for row in study.history()] == [870, 1100, None]


def test_the_command_link_reads_alike(tmp_path):
    link = make_link("command://", {"directory": tmp_path})
    channels = ["cat out", "cat out #key=t #unit=ms", r"cat out #pattern=t=(\S+)"]
    for printed, values in {
        "t=870us\nstderr: 0.1": [870, 0.87, 870],
        "t=1.10ms": [1100, 1.1, 1100],
        "t=3V": [None] * 3,
    }.items():
        (tmp_path / "out").write_text(printed)
        assert [reading.value for reading in link.read(channels)] == values
