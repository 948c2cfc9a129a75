"""Makes a process that fails end its whole MPI job.

Else it would wait in MPI_Finalize for the others, while they wait for it in their next solve. Python does not tell
its exit handlers the exit code, so that is found out here.
"""

import atexit
import builtins
import functools
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from . import sessions

_requested_code = 0


class _Witness:
    """Rides on a SystemExit. If no Python code is running when it is dropped, nothing has caught the exception."""

    def __init__(self, code: object) -> None:
        self._code = 0 if code is None else code if isinstance(code, int) else 1

    def __del__(self) -> None:
        global _requested_code
        if sys._getframe().f_back is None:
            _requested_code = self._code


def _witnessed(leave: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(leave)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        try:
            return leave(*arguments, **keywords)
        except SystemExit as request:
            if threading.current_thread() is threading.main_thread():
                setattr(request, "_htwave_witness", _Witness(request.code))
            raise

    return wrapper


def _at_exit() -> None:
    code = _requested_code or int(hasattr(sys, "last_value"))
    mpi: Any = sys.modules.get("mpi4py.MPI")
    if code and mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        from mpi4py.run import set_abort_status
        set_abort_status(code)
    sessions.finish(code != 0)


def watch() -> None:
    """A process that no MPI launcher has started keeps its sys.exit."""
    atexit.register(_at_exit)
    if {"PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK"}.isdisjoint(os.environ):
        return
    for module, name in (sys, "exit"), (builtins, "exit"), (builtins, "quit"):
        if hasattr(module, name):
            setattr(module, name, _witnessed(getattr(module, name)))
