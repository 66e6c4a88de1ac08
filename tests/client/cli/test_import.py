import signal
from datetime import UTC, datetime
from pathlib import Path

import pytest

import peaktrack
from support.commands import assert_one_line_error

CLEAN = """time,quad,durée,value
2024-03-01 08:15,0.25,90,1234.5
2024-03-14 21:30,-0.125,120,-12.75
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = [
    ({"quad": 0.25, "durée": 90}, 1234.5, datetime(2024, 3, 1, 8, 15, tzinfo=UTC).timestamp()),
    ({"quad": -0.125, "durée": 120}, -12.75, datetime(2024, 3, 14, 21, 30, tzinfo=UTC).timestamp()),
]


def with_times(first, second):
    return CLEAN.replace("2024-03-01 08:15", first).replace("2024-03-14 21:30", second)


@pytest.fixture
def study(remote, name):
    parameters = {"quad": peaktrack.Float(-2, 2.01, resolution=0.125), "durée": (0, 2000)}
    return remote.study(name, parameters, "maximize")


@pytest.fixture
def load(cli, study):
    def call(content, *flags, status=0):
        Path("log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return cli("import", study.name, "log.csv", "--timezone", "UTC", *flags, status=status)

    return call


def imported(study):
    return [(row.params, row.value, row.measured_at) for row in study.history()]


SAME_AS_CLEAN = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "stray byte": b"Log \xff\n" + CLEAN.encode(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "semicolons": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1234,5", "1.234,50"),
    "thin thousands": SEMICOLONS.replace("1234,5", "1\N{NARROW NO-BREAK SPACE}234,5"),
    "quoted commas": CLEAN.replace("0.25", '"0,25"').replace("1234.5", '"1,234.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "# " + with_times("1709280900", "1710451800000").replace(",", "   "),
    "spaces": CLEAN.replace(",", " , ").replace("-0", "\N{MINUS SIGN}0"),
    "headings": CLEAN.replace("time,quad,durée,value", "Date/Time,QUAD (A),Dure\u0301e [s],Value"),
    "title": '"Log of quad, value\n,,,\n' + CLEAN.replace("\n", "\n\n,,,\n# checked\n"),
    "joined": CLEAN.replace("1234.5\n", "1234.5\ntime,quad,durée,value\n"),
    "order and remarks": 'value,note,durée,Time,quad,Date\n1234.5,"cold,\nwet",90,8:15,.25,1.3.24\n'
    "-12.75,,120,9:30 PM,-.125,14.3.24\n",
    "day first": with_times("01/03/2024 08:15", "14/03/2024 21:30"),
    "month first": with_times("3/1/2024 8:15 AM", "3/14/2024 9:30 PM"),
    "words": with_times("1 Mar 2024 08:15", '"March 14, 2024 23:30 UTC+2"'),
    "offsets": with_times("2024-03-01T09:15:00+01:00", "2024/03/14 21:30"),
    "spreadsheet days": with_times("45352.34375", "45365.895833"),
    "dotted clock": with_times("2024-03-01 08.15", "14.3.2024 21.30.00"),
    "compact": with_times("202403010815", "20240314213000"),
    "Markdown": "".join(f"| {line.replace(',', ' | ')} |\n" for line in CLEAN.splitlines()).replace(
        "value |\n", "value |\n|---|--:|--:|--:|\n"
    ),
    "missing readings": "time,quad,durée,value,stderr,outcome.loss\n"
    + "".join(f"{line},nan,NaN\n" for line in CLEAN.splitlines()[1:]),
    "JSON": '{"quad": 0.25, "durée": 90, "value": 1234.5, "time": "2024-03-01T08:15Z"}\n\n'
    '{"params": {"quad": -0.125, "durée": 120}, "value": -12.75, "measured_at": 1710451800000}',
}


@pytest.mark.slow
@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_files_as_people_save_them(load, study, form):
    load(SAME_AS_CLEAN[form])
    assert imported(study) == EXPECTED


AMBIGUOUS_NUMBER = "quad;durée;value\n0;90;1.234\n"
AMBIGUOUS_DATE = with_times("01/03/2024 08:15", "02/03/2024 08:15")
WRONG = [
    ("", "line 1: the file is empty"),
    (b"PK\x03\x04\0\0", "save the table as CSV"),
    ('[{"quad": 1}]', "JSON array"),
    (CLEAN.replace("value", "yield"), "line 1: there is no column 'value'"),
    (CLEAN.replace("time", "Quad"), "line 1: 2 columns are called 'quad'"),
    (CLEAN.encode("cp850"), "give --encoding"),
    (CLEAN.replace("-0.125", "about 0"), "line 3: quad: 'about 0' is not a number"),
    (CLEAN.replace("-0.125", "1_0"), "line 3: quad: '1_0' is not a number"),
    (CLEAN.replace("-0.125", "nan"), "line 3: quad: nan is not a finite number"),
    (CLEAN.replace("-0.125", ""), "line 3: quad is empty"),
    (CLEAN.replace("-0.125", "2.005"), "line 3: quad: 2.005 is outside [-2.0, 2.0]"),
    (CLEAN.replace("-0.125", "0,5"), "line 3: it has 5 cells, but the header has 4"),
    ("quad,durée,value,note\n0,5,90,3,\n", "line 2: it has 5 cells"),
    (CLEAN.replace(",-12.75", ""), "line 3: it has 3 cell(s)"),
    ('quad,durée,value,note\n0,9,3,"big\n1,9,4,ok\n', "line 2: a quotation mark is not closed"),
    ('quad,durée,value,note\n0,9,3,"big\n1,9,4,2"\n', "line 2: a quotation mark is not closed"),
    (AMBIGUOUS_NUMBER, "line 2: value: '1.234' may be 1.234 or 1234; give --decimal"),
    (AMBIGUOUS_DATE, "line 2: '01/03/2024' may have the day or the month first"),
    (with_times("13/03/2024", "03/14/2024"), "dates with the month first"),
    (with_times("24-03-01", "24-03-14"), "line 2: '24-03-01' may have the year first or last"),
    (
        "quad durée stderr value outcome.loss\n0    90           71.5  3\n",
        "line 2: it has 4 cell(s)",
    ),
    (with_times("08:15", "21:30"), "line 2: '08:15' lacks a day, month or year"),
    (with_times("1 Mar 2024 08:15 CST", "x"), "line 2: the time zone 'CST' is ambiguous"),
    (with_times("2024-03-01", "2024-02-30"), "line 3: '2024-02-30' is not a date"),
    ('{"quad": 0, "durée": 1, "value": 2}\n{"quad": 0,', "line 2: this is not JSON"),
]


@pytest.mark.parametrize(("content", "message"), WRONG, ids=[message for _, message in WRONG])
def test_a_wrong_file_names_the_line_and_imports_nothing(load, study, content, message):
    assert_one_line_error(load(content, status=None), 2, message)
    assert not imported(study)


def test_flags_settle_what_is_ambiguous(load, study):
    load(AMBIGUOUS_NUMBER, "--decimal", "comma")
    load(AMBIGUOUS_DATE, "--date-order", "mdy", "--timezone", "Europe/Berlin")
    load(CLEAN.encode("cp850"), "--encoding", "cp850")
    rows = imported(study)
    assert rows[0][1] == 1234
    assert rows[1][2] == datetime(2024, 1, 3, 7, 15, tzinfo=UTC).timestamp()
    assert rows[3:] == EXPECTED


@pytest.mark.parametrize(
    ("order", "days"), [("ymd", ("24-03-01", "24/3/14")), ("dmy", ("01-03-24", "14-03-24"))]
)
def test_a_short_year_may_be_at_either_end(load, study, order, days):
    load(with_times(f"{days[0]} 08:15", f"{days[1]} 21:30"), "--date-order", order)
    assert imported(study) == EXPECTED


def test_a_heading_can_say_that_times_are_in_utc(start, study, monkeypatch):
    Path("log.csv").write_text(CLEAN.replace("time", "Time (UTC)"), encoding="utf-8")
    monkeypatch.setenv("TZ", "EST5")
    assert start("import", study.name, "log.csv").wait() == 0
    assert imported(study) == EXPECTED


def test_a_row_that_passes_for_a_comment_is_named(load, study):
    done = load("run,quad,durée,value\n# 1,0,90,5\n# cold, 2 fans on\n2,0,90,6\n")
    assert "left out 1 row(s) marked as comments by #: line 2\n" in done.stderr
    assert [row.value for row in study.history()] == [6]


def test_bounds_can_show_the_decimal_mark(load, study):
    load("quad;durée;value\n1,250;1,500;2,000\n")
    assert imported(study)[0][:2] == ({"quad": 1.25, "durée": 1.5}, 2)


def test_what_is_left_out_is_said(load, study):
    content = "quad,durée,value,who\n0,1,,me\n9,1,2,me\n0,1,nan,me\n1,1,5,me\n"
    assert load(content, "--skip-unfit", "--dry-run").stdout.startswith("2 row(s) can be")
    assert not imported(study)
    done = load(content, "--skip-unfit", "--json")
    assert done.json() == [{"rows": 2, "imported": 2, "skipped": 2}]
    for remark in ("'who'", "no value: line 2", "unfit for the parameters: line 3"):
        assert remark in done.stderr
    assert [row.state for row in study.history()] == ["failed", "completed"]


def test_old_values_are_measured_again_and_never_recommended(load, study):
    load("quad,durée,value\n0.5,100,1e6\n1,200,3\n")
    assert study.recommendation().value is None
    trial = study.ask()
    assert (trial.purpose, trial.params) == (
        "remeasure",
        pytest.approx({"quad": 0.5, "durée": 100}),
    )
    trial.tell(2)
    assert study.recommendation().value == 2


@pytest.mark.slow
def test_a_large_import_is_all_or_nothing_and_never_doubled(load, study):
    rows = "quad,durée,value\n" + "".join(f"0,{n % 2000},{n}\n" for n in range(10_050))
    assert_one_line_error(load(rows + "0,2001,1\n", status=None), 2, "line 10052")
    assert study.status().trials == 0
    # What an import has left behind if the server went away after its first request.
    load("".join(rows.splitlines(keepends=True)[:10_001]))
    assert "imported 50 row(s)" in load(rows).stdout
    assert [row.value for row in study.history(9_998)] == list(range(9_998, 10_050))


def test_an_import_that_is_stopped_half_way_says_so(load, monkeypatch):
    def press_ctrl_c_twice(study, observations):
        for _ in range(2):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("peaktrack._cli.files.upload", press_ctrl_c_twice)
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert "The same command again adds the rest" in load(CLEAN, status=130).stderr
    finally:
        signal.signal(signal.SIGINT, former)
