"""What the service reports about its own work, to whoever keeps metrics."""

from collections.abc import Sequence

from peaktrack.records import Event


class Monitor:
    """This one keeps nothing. Its methods are called with a study locked, so they must be quick."""

    def committed(self, seconds: float, new_trials: int, events: Sequence[Event]) -> None:
        """A journal entry has become durable, after so many seconds."""

    def overtaken(self) -> None:
        """Another replica's commit came first."""
