"""Keeps zlib at its best level and block size while the data that it compresses changes.

Nothing is simulated: each trial compresses real bytes and times that. The value is how many
megabytes a second get through a link, counting the time to compress and the time to send.

    python examples/compression.py [--trials 500] [--link 20]
"""

import argparse
import os
import time
import zlib
from pathlib import Path

import peaktrack
import peaktrack_server

SAMPLE_BYTES = 128 * 1024
PARAMETERS = {
    "level": peaktrack.Int(0, 9, start=6, max_step=1),
    "block_bytes": peaktrack.Int(256, SAMPLE_BYTES, start=1024, log=True),
}


def workloads() -> dict[str, bytes]:
    """Source code, which shrinks well, and random bytes, on which all effort is wasted."""
    sources = sorted(Path(peaktrack_server.__file__).parent.rglob("*.py"))
    text = b"".join(path.read_bytes() for path in sources)[:SAMPLE_BYTES]
    return {"text": text, "random": os.urandom(SAMPLE_BYTES)}


def throughput(data: bytes, level: int, block_bytes: int, link: float) -> float:
    started, sent = time.perf_counter(), 0
    for first in range(0, len(data), block_bytes):
        sent += len(zlib.compress(data[first : first + block_bytes], level))
    seconds = time.perf_counter() - started + sent / (link * 1e6)
    return len(data) / seconds / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=500, help="for each of three phases")
    parser.add_argument("--link", type=float, default=20, help="the link's speed in MB/s")
    arguments, samples = parser.parse_args(), workloads()
    with peaktrack_server.embedded() as client:
        study = client.study("zlib", PARAMETERS, goal="maximize", explore=0.05)
        for phase in ("text", "random", "text"):
            # The study is not told of the switch.
            for _ in range(arguments.trials):
                trial = study.ask()
                level, block_bytes = (int(trial.params[name]) for name in PARAMETERS)
                trial.tell(throughput(samples[phase], level, block_bytes, arguments.link))
            best = study.recommendation()
            rate = "not measured yet" if best.value is None else f"{best.value:.1f} MB/s"
            print(f"{phase:<7}{best.params}  {rate}, {best.epoch} changes so far")


if __name__ == "__main__":
    main()
