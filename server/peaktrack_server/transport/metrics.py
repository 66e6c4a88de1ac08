"""What /metrics reports. No label holds a user's name, so the number of series is bounded."""

from collections.abc import Sequence

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    PlatformCollector,
    ProcessCollector,
)

from peaktrack.records import Event
from peaktrack_server.service.monitor import Monitor

# Not the library's own registry: a program that embeds the service may be using that.
REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)
PlatformCollector(registry=REGISTRY)

_SECONDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5)

CALL_SECONDS = Histogram(
    "peaktrack_call_seconds",
    "Time to answer a call that succeeded.",
    ["method"],
    buckets=_SECONDS,
    registry=REGISTRY,
)
ERRORS = Counter(
    "peaktrack_errors", "Calls that were refused or failed.", ["method", "code"], registry=REGISTRY
)
STREAMS = Gauge("peaktrack_streams", "Open streams.", ["method"], registry=REGISTRY)
COMMIT_SECONDS = Histogram(
    "peaktrack_commit_seconds",
    "Time until a journal entry is durable, waiting included.",
    buckets=_SECONDS,
    registry=REGISTRY,
)
TRIALS = Counter("peaktrack_trials", "Trials and observations added.", registry=REGISTRY)
EVENTS = Counter("peaktrack_events", "Events of studies.", ["kind"], registry=REGISTRY)
RACES = Counter("peaktrack_races_lost", "Commits that another replica overtook.", registry=REGISTRY)
STUDIES = Gauge("peaktrack_studies_in_memory", "Studies that are loaded.", registry=REGISTRY)
STORE_UP = Gauge("peaktrack_store_up", "Whether the store takes writes.", registry=REGISTRY)


class PrometheusMonitor(Monitor):
    def committed(self, seconds: float, new_trials: int, events: Sequence[Event]) -> None:
        COMMIT_SECONDS.observe(seconds)
        TRIALS.inc(new_trials)
        for event in events:
            EVENTS.labels(event.kind).inc()

    def overtaken(self) -> None:
        RACES.inc()
