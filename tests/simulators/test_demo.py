import json
import re
import subprocess

import pytest

from support.commands import command
from support.loops import wait_until
from support.web import fetch


def test_the_demo_can_keep_running_and_takes_its_server_along():
    words = [command("peaktrack-sim"), "demo", "--environments=1", "--period=20", "--keep-running"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as demo:
        try:
            announcement = next(line for line in demo.stdout if "dashboard" in line)
            listing = re.search(r"http://[\d.:]+", announcement)[0] + "/api/studies"
            next(line for line in demo.stdout if "until Ctrl-C" in line)
            wait_until(lambda: json.loads(fetch(listing)[2])["studies"][0]["status"]["trials"] > 30)
        finally:
            demo.terminate()
    assert demo.returncode == 0
    with pytest.raises(ConnectionError):
        fetch(listing)
