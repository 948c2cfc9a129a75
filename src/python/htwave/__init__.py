"""Solves elliptic and parabolic problems in high dimension with error bounds, and reads the results.

Coordinates count from 0. Reading results and `htwave.plot` work without the compiled part.
"""

import contextlib
import importlib

from . import exits
from .distributions import Distribution
from .force_fields import force_field, taylor_series
from .function import Function
from .random_fields import RandomField, karhunen_loeve
from .result import Eigenvalue, Interval, Point, Result, ResultError, Sobol, load
from .sampling import Sampled
from .solving import Interrupted, Solver, SolveWarning, eigen, evolve, solve
from .spectra import Transition, transitions
from .state_findings import ProductState
from .surrogate import Surrogate
from .tables import Table
from .terms import Local, Product, Sum
from .wide import Wide

__all__ = ["Distribution", "Eigenvalue", "Function", "Interrupted", "Interval", "Local", "Point", "Product",
           "ProductState", "RandomField", "Result", "ResultError", "Sampled", "Sobol", "SolveWarning", "Solver", "Sum",
           "Surrogate", "Table", "Transition", "Wide", "eigen", "evolve", "force_field", "karhunen_loeve", "load",
           "solve", "taylor_series", "transitions"]

exits.watch()


def __getattr__(name: str) -> str:
    """`__version__` is that of the compiled part, which is loaded only when it is needed."""
    if name == "__version__":
        with contextlib.suppress(ImportError):
            return str(importlib.import_module("._native", __name__).version)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
