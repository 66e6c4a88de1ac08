"""Links, and the devices that they talk to in this process or another."""

import json
import os
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from pkgutil import resolve_name

from peaktrack.drive.links.base import LinkDown
from peaktrack.drive.links.registry import make_link
from peaktrack_sim.devices.device import TableDevice

WRITABLE = {"feed": 1.5, "speed": -2.0}
READABLE = {"value": 42.25, "heat": 7.0}


def table_device():
    return TableDevice(WRITABLE, READABLE)


def link_to(table, **options):
    """A context manager. `table` is a server's `link_table()`."""
    options = table | options
    return closing(make_link(options.pop("url"), options))


def eventually(find, seconds=20):
    """The first true result. A link may be down until then."""
    end, last = time.monotonic() + seconds, None
    while time.monotonic() < end:
        try:
            if last := find():
                return last
        except LinkDown as error:
            last = error
        time.sleep(0.01)
    raise AssertionError(f"gave up at {last!r}")


def values(link, *channels):
    return [reading.problem or reading.value for reading in link.read(channels)]


@contextmanager
def device_process(server_class):
    """Yields the process, which leads a group of its own, its link table and its channels."""
    with subprocess.Popen(
        [sys.executable, "-m", "support.links", server_class],
        env=os.environ
        | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        yield process, *json.loads(process.stdout.readline())


if __name__ == "__main__":
    with resolve_name(sys.argv[1])(table_device()) as server:
        channels = {tag: server.channel(tag) for tag in WRITABLE | READABLE}
        print(json.dumps([server.link_table(), channels]), flush=True)
        sys.stdin.read()
