"""Keeps linear algebra to one thread. On a study's small matrices, more only fight for cores."""

import os
import sys
import threading
from dataclasses import dataclass
from typing import Any

from threadpoolctl import ThreadpoolController

# A user who has set one of a library's variables has chosen its threads.
_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
}


class _Library:
    def __init__(self, controller: Any) -> None:
        self.get_threads = controller.get_num_threads
        # From threadpoolctl 3.8, OpenBLAS's public setter ties it to the calling thread, and then
        # silently ignores all others: the host's next change, or our own restoring, would be lost.
        self.set_threads = getattr(controller, "_real_set_num_threads", controller.set_num_threads)
        self._is_shared: bool | None = None

    def limit(self) -> bool:
        """Go from several threads to one. Returns whether that holds for the whole process."""
        if self._is_shared is None:
            # It depends on how the library was built, so try it from another thread.
            other = threading.Thread(target=self.set_threads, args=(1,))
            other.start()
            other.join()
            self._is_shared = self.get_threads() == 1
        self.set_threads(1)
        return self._is_shared


@dataclass(slots=True)
class _Setting:
    """What the host had: in one thread, or with no `thread` in the whole process."""

    library: _Library
    thread: int | None
    count: int


class _OneThread:
    """A context for any number of threads. The last to leave puts the host's setting back."""

    def __init__(self) -> None:
        # Reentrant, since garbage collection may make a call at any moment.
        self._lock = threading.RLock()
        self._callers: list[int] = []
        self._replaced: list[_Setting] = []
        self._libraries: dict[str, _Library] = {}
        self._modules = 0

    def __enter__(self) -> None:
        caller = threading.get_ident()
        with self._lock:
            for library in self._loaded().values():
                if (count := library.get_threads() or 1) > 1:
                    thread = None if library.limit() else caller
                    self._replaced.append(_Setting(library, thread, count))
            self._callers.append(caller)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            callers = self._callers
            callers.remove(caller := threading.get_ident())
            if not self._replaced or caller in callers:
                return
            # Newest first, and only over our own 1: the host may have made a change meanwhile.
            kept: list[_Setting] = []
            for setting in reversed(self._replaced):
                if callers and setting.thread != caller:
                    kept.insert(0, setting)
                elif setting.library.get_threads() == 1:
                    setting.library.set_threads(setting.count)
            self._replaced = kept

    def for_good(self) -> None:
        """For a process that is ours alone. Entering then has nothing to change."""
        with self._lock:
            for library in self._loaded().values():
                library.set_threads(1)

    def _loaded(self) -> dict[str, _Library]:
        # Looking is slow, and it takes an import, such as a plug-in's of SciPy, to load another.
        if self._modules != len(sys.modules):
            self._modules = len(sys.modules)
            found = ThreadpoolController().select(user_api="blas").lib_controllers
            ours = {each.filepath: _Library(each) for each in found if not _is_chosen(each)}
            self._libraries = ours | self._libraries
        return self._libraries


def _is_chosen(controller: Any) -> bool:
    names = ("OMP_NUM_THREADS", *_VARIABLES.get(controller.internal_api, ()))
    return any(map(os.environ.get, names))


one_blas_thread = _OneThread()
