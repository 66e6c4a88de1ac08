"""The recent states of one run, for outputs that have a dead time."""

from bisect import bisect_left

from peaktrack_sim.plants.dynamic.integration import State


class History:
    """It reaches back by `memory`. Before the run, the plant was at rest."""

    def __init__(self, state: State, memory: float) -> None:
        self._times, self._states, self._memory = [0.0], [state], memory

    @property
    def now(self) -> State:
        return self._states[-1]

    def append(self, state: State, duration: float) -> None:
        self._times.append(self._times[-1] + duration)
        self._states.append(state)
        stale = max(bisect_left(self._times, self._times[-1] - self._memory) - 1, 0)
        del self._times[:stale], self._states[:stale]

    def ago(self, delay: float) -> State:
        """Between two known states, it interpolates."""
        time = self._times[-1] - delay
        if not (after := bisect_left(self._times, time)):
            return self._states[0]
        begin, end = self._times[after - 1 : after + 1]
        share = (time - begin) / (end - begin)
        return [a + share * (b - a) for a, b in zip(*self._states[after - 1 : after + 1])]
