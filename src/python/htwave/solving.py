"""Solves within the interpreter. The keywords are the command's options, with _ for -; docs/python.md lists them."""

import os
import warnings
from typing import Any, Optional, Sequence, Union

from .keywords import likely_slips, option_values
from .result import Result, from_bytes
from .sessions import Session

ProblemFile = Union[str, "os.PathLike[str]", None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C has stopped a solve. `result` is the best one so far, with its bounds."""

    def __init__(self, result: Result, remarks: Sequence[str] = ()) -> None:
        super().__init__("\n".join(["the solve was interrupted; the exception's result holds the best one so far",
                                    *remarks]))
        self.result = result


class SolveWarning(UserWarning):
    """A likely slip in the input, or a result that falls short of the tolerance."""


def _run(session: Session, goal: str, problem: ProblemFile, keywords: dict[str, Any]) -> Result:
    path = b"" if problem is None else os.fsencode(os.path.abspath(problem))
    image, messages, stop = session.run(goal, path, option_values(session.keywords, keywords))
    try:
        result = from_bytes(image)
    except KeyboardInterrupt as late:  # a second one gives up
        result, stop = from_bytes(image), stop or late
    if isinstance(stop, KeyboardInterrupt):
        raise Interrupted(result, messages)
    if stop is not None:
        raise stop
    for message in [*likely_slips(session.keywords, keywords), *messages]:
        warnings.warn(message, SolveWarning, stacklevel=3)
    return result


def solve(problem: ProblemFile = None, *, comm: Optional[Any] = None, **options: Any) -> Result:
    """Solves A u = f, with a bound on the error. Bad input raises ValueError.

    `problem` is a problem file, and the keywords override it. All processes of `comm`, by default all that mpirun
    started, call this alike, and each gets the whole result. A limit is no error: see the result's `status`.
    """
    return _run(Session(comm), "solve", problem, options)


def eigen(problem: ProblemFile = None, *, comm: Optional[Any] = None, **options: Any) -> Result:
    """Encloses the lowest `count` eigenvalues, which the result's `eigenvalues` holds. Called like solve()."""
    return _run(Session(comm), "eigen", problem, options)


def evolve(problem: ProblemFile = None, *, comm: Optional[Any] = None, **options: Any) -> Result:
    """Follows u from `initial` to the time `until`. The result's at() gives its `times`. Called like solve()."""
    return _run(Session(comm), "evolve", problem, options)


class Solver:
    """An operator that is set up once and solved for many loads. It takes the arguments of solve()."""

    def __init__(self, problem: ProblemFile = None, *, comm: Optional[Any] = None, **options: Any) -> None:
        self._problem, self._options = problem, options
        self._session = Session(comm)

    def solve(self, **options: Any) -> Result:
        """The keywords may change the load, the first guess, what is computed from u, the files and the printing."""
        per_solve = {keyword for keyword, (_, may_change) in self._session.keywords.items() if may_change}
        if fixed := sorted(set(options) - per_solve):
            raise ValueError(f"{fixed[0]} cannot change between solves; give it to Solver")
        return _run(self._session, "solve", self._problem, {**self._options, **options})
