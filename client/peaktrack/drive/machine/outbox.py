"""The calls to the server: one at a time, in order, and none that matters is lost."""

from collections import deque

from peaktrack.drive.machine.messages import Answer, Ask, Finish, IsPaused, Recommend, Request
from peaktrack.errors import Unavailable


class Outbox:
    def __init__(self, retry_after: float) -> None:
        self._retry_after = retry_after
        self._waiting: deque[Request] = deque()
        self._is_calling, self._next_try = False, 0.0
        # Why the server counts as lost.
        self.lost = ""

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def put(self, request: Request) -> None:
        self._waiting.append(request)

    def wait(self, now: float) -> None:
        self._next_try = now + self._retry_after

    def next_call(self, now: float) -> Request | None:
        if self._is_calling or now < self._next_try or not (self._waiting or self.lost):
            return None
        if not self._waiting:
            self.put(IsPaused())
        self._is_calling = True
        return self._waiting[0]

    def take(self, answer: Answer, now: float) -> Request | None:
        """Returns the request that was answered, or None if the server is away."""
        request, self._is_calling = self._waiting.popleft(), False
        if not isinstance(answer, Unavailable):
            self.lost = ""
            return request
        self.lost = str(answer) or "the server is away"
        self.wait(now)
        # An ask is made afresh, from wherever the plant is by then.
        if isinstance(request, Finish):
            self._waiting.appendleft(request._replace(then=None))
        elif not isinstance(request, Ask | IsPaused | Recommend):
            self._waiting.appendleft(request)
        return None
