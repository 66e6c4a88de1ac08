"""The interface that all procedures share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from peaktrack_server.study.core import StudyCore
from peaktrack_server.study.gate.moves import Position
from peaktrack_server.study.space.space import Setting
from peaktrack_server.study.trials import Order


@dataclass(slots=True)
class Turn:
    """A worker asks for a trial."""

    worker: str
    now: float
    # Under max_step: where it stands, and the settings of the trials that it holds.
    position: Position | None = None
    held: Sequence[Setting] = ()


# Gives a trial that has passed the gate, or None to leave the turn to the next procedure.
Procedure = Callable[[StudyCore, Turn], Order | None]


def admitted(study: StudyCore, turn: Turn, wanted: Order) -> Order:
    return study.tracker.gate.admit(wanted, turn.position, turn.held)
