"""The studies that are in memory: those in use, and a bounded number of idle ones."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from peaktrack.spec import check_name
from peaktrack_server.service.durable_study import DurableStudy
from peaktrack_server.store.base import Store

_CAPACITY = 500


class StudyCache:
    def __init__(self, store: Store) -> None:
        self._store, self._started_at = store, time.time()
        self._mutex = threading.Lock()
        # Least recently used first.
        self._studies: dict[str, DurableStudy] = {}
        self._users: Counter[str] = Counter()

    @contextmanager
    def locked(self, name: str) -> Iterator[DurableStudy]:
        """A study for this thread alone. It is loaded, or found missing, on first use."""
        check_name(name, "study")
        with self._mutex:
            study = self._studies.pop(name, None)
            study = self._studies[name] = study or DurableStudy(name, self._store, self._started_at)
            self._users[name] += 1
        try:
            with study.lock:
                yield study
        finally:
            with self._mutex:
                self._users[name] -= 1
                if not self._users[name]:
                    del self._users[name]
                    if study.study is None:
                        del self._studies[name]
                if len(self._studies) > _CAPACITY:
                    idle = next((name for name in self._studies if name not in self._users), None)
                    self._studies.pop(idle or "", None)

    def loaded(self) -> list[DurableStudy]:
        with self._mutex:
            return list(self._studies.values())
