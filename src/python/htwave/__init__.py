"""Solves elliptic problems in high dimension with error bounds, and reads the results. Coordinates count from 0.

Reading results and `htwave.plot` work without the compiled part.
"""

from .function import Function
from .result import Eigenvalue, Interval, Point, Result, ResultError, Wide, load
from .solving import Interrupted, Solver, SolveWarning, eigen, solve
from .terms import Local, Product, Sum

__all__ = ["Eigenvalue", "Function", "Interrupted", "Interval", "Local", "Point", "Product", "Result", "ResultError",
           "SolveWarning", "Solver", "Sum", "Wide", "eigen", "load", "solve"]
