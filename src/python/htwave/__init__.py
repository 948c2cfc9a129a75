"""Loads and evaluates the result files of htwave; `htwave.plot` draws them. Coordinates count from 0."""

from .function import Function
from .result import Interval, Result, ResultError, Wide, load

__all__ = ["Function", "Interval", "Result", "ResultError", "Wide", "load"]
