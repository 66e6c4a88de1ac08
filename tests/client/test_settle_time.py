"""`settle_time` in the loops, the plant file and asyncio. test_spec_rows.py has the other ways."""

import asyncio
import sys

import peaktrack
from peaktrack.drive import drive
from peaktrack.drive.plant_file import read_plant_file
from support.loops import BOX

PLANT_FILE = """
name = "oven"
goal = "maximize"
settle_time = 90
links.plc = "modbus://127.0.0.1:1"
parameters.x = { low = 0, high = 9, start = 5, write = "plc:holding/0/uint16" }
value.read = "plc:input/0/int16"
"""


def test_run_gives_it_to_the_study_where_it_stays(command_surroundings, cli, remote, name):
    remote.study(name, BOX, "maximize")
    for flags in (["--settle-time", 4], ["--settle-time", 4], []):
        cli("run", name, "-n", 1, *flags, "--", sys.executable, "-c", "print(1)")
    study = remote.study(name)
    assert study.spec.settle_time == 4
    updates = [(e.trial_id, e.reason) for e in study.events() if e.kind == "updated"]
    assert updates == [(0, "settle_time is 4, not unset")]


def test_drive_gives_it_to_the_study_where_it_stays(remote, name, tmp_path):
    study = remote.study(name, {"x": peaktrack.Float(0, 1, start=0.5)}, "maximize")
    for hint in (4, None):
        drive(study, write=dict, read=lambda: 1, trials=1, state_dir=tmp_path, settle_time=hint)
        assert remote.study(name).spec.settle_time == 4


def test_a_plant_file_has_it(tmp_path):
    (tmp_path / "p.toml").write_text(PLANT_FILE)
    assert read_plant_file(tmp_path / "p.toml").spec(dict).settle_time == 90


def test_the_asyncio_client_has_it(server, name):
    async def hints():
        async with peaktrack.aio.connect(server.address) as client:
            study = await client.study(name, BOX, "maximize", settle_time=4)
            before = study.spec.settle_time
            await study.update(settle_time=None)
            return before, study.spec.settle_time

    assert asyncio.run(hints()) == (4, None)
