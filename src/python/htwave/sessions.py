"""Lets the threads of a process take turns in the compiled part, which runs without the GIL.

MPI, the number of BLAS threads and the memory limit belong to the process, so it does one solve at a time.
"""

import os
import threading
from types import ModuleType
from typing import Any, Optional

from h5py._objects import phil

_loaded: Optional[ModuleType] = None
_own_turn = threading.RLock()
_abandoned: list[Any] = []  # sessions that wait for a turn in which to be destroyed
_is_fork = False


def _turn() -> Any:
    """h5py may share an HDF5 that is not thread-safe with the compiled part. Then its own lock has to serve."""
    return _own_turn if _loaded is None or _loaded.hdf5_is_thread_safe() else phil


def _load() -> ModuleType:
    global _loaded
    try:
        from . import _native as module
    except ImportError as error:
        raise ImportError(f"solving needs the compiled part of htwave, which cannot be loaded: {error}") from error
    _loaded = module
    return module


class Session:
    """Jobs on one communicator, of mpi4py or else of all processes."""

    def __init__(self, comm: Any) -> None:
        self._held: list[Any] = []
        self._is_running = False
        native = _load()
        self.keywords = native.keywords
        if comm is not None and not (hasattr(comm, "Is_inter") and comm and not comm.Is_inter()):
            raise ValueError("comm: an intracommunicator of mpi4py is needed")
        with _turn():
            self._held.append(native.Session(None if comm is None else comm.py2f()))
        self._turn, self._abandoned = _turn(), _abandoned  # __del__ may outlive the module's names

    def run(self, goal: str, problem_file: bytes, values: dict[str, Any]) -> Any:
        with self._turn:
            if self._is_running:
                raise RuntimeError("a callable cannot use the Solver that calls it")
            self._is_running = True
            try:
                return self._held[0].run(goal, problem_file, values)
            finally:
                self._is_running = False
                self._abandoned.clear()

    def __del__(self) -> None:
        """Any thread may collect a session, and must not be kept waiting."""
        if not self._held:
            return
        self._abandoned.append(self._held.pop())
        if self._turn.acquire(False):
            try:
                self._abandoned.clear()
            finally:
                self._turn.release()


def finish(has_failed: bool) -> None:
    """At exit: stops a solve in a daemon thread, lets no other thread start one, and ends MPI."""
    if _loaded is None or _is_fork:
        return
    _loaded.stop_solves()
    _turn().acquire()
    phil.acquire()  # the interpreter needs it to end, and would freeze a daemon thread that holds it
    _loaded.finish_mpi(has_failed)


def _after_fork() -> None:
    """MPI belongs to the parent, and so does a thread that had the turn."""
    global _own_turn, _is_fork
    _own_turn, _is_fork = threading.RLock(), _loaded is not None


os.register_at_fork(after_in_child=_after_fork)
