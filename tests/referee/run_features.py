"""The features that say how a problem is run: the method, the stops, the interface and the processes."""

import re

from .case import Group

METHOD = Group(none=4, needs=["solve"])
METHOD.option("galerkin", "method", ["galerkin"], 5)
METHOD.option("richardson", "method", ["richardson"], 5, excludes=["galerkin only"], gives=["wavelets"])


@METHOD.feature("paper preset", 1.5, excludes=["galerkin only", "many"], gives=["wavelets", "very hard"])
def _paper(case):
    case.options.update(method="richardson", preset="paper")


TREE = Group(none=3, excludes=["tree is set"])
TREE.option("linear tree", "tree", ["linear"])
TREE.option("balanced tree", "tree", ["balanced"])

TOLERANCE = Group()
TOLERANCE.option("very loose tolerance", "tol", [0.99, 0.8, 0.5, 0.3], 2)
TOLERANCE.option("loose tolerance", "tol", [0.1, 0.03, 0.01], 5, excludes=["very hard"])
TOLERANCE.option("modest tolerance", "tol", ["1e-3", "3e-3"], 3, excludes=["very hard", "hard", "wavelets"])
TOLERANCE.option("tight tolerance", "tol", ["1e-4", "1e-5", "1e-6"], 3, needs=["1 dimension"],
                 excludes=["very hard", "hard", "wavelets", "parameters", "flux"])
TOLERANCE.option("tight tolerance, separable", "tol", ["1e-4", "1e-5"], 2, needs=["several"],
                 excludes=["very hard", "hard", "wavelets", "coupled", "flux", "many"])
TOLERANCE.option("tolerance of a spectrum", "tol", ["1e-3", "1e-3", "1e-4", "1e-5"], 6, needs=["model"])
TOLERANCE.tag("default tolerance", 1, excludes=["very hard", "hard", "coupled"])

ABSOLUTE = Group(none=6, needs=["eigen"])
ABSOLUTE.option("absolute tolerance", "abs-tol", ["1e-4", "0.01", "0.1", "1"])

STOP = Group(none=12)


def _stop(name, weight, option, values, **relations):
    STOP.feature(name, weight, **relations)(lambda case: setattr(case, "stop", {option: str(case.pick(*values))}))


_stop("iteration limit", 2, "max-iterations", [1, 1, 2, 3, 5], gives=["stopped"])
_stop("rank limit", 1, "max-rank", [1, 2, 3], needs=["several"], gives=["stopped"])
_stop("wall time", 0.4, "max-walltime", [0.05, 0.2], gives=["stopped"])
_stop("looser first run", 0.5, "tol", [0.995], gives=["stopped"])


@STOP.feature("restart with a later end", 3, needs=["evolve"], gives=["stopped", "checkpoint"])
def _later_end(case):
    until = float(f"{case.problem.until * case.number(0.3, 0.9, 0.5):.6g}")
    times = ",".join(repr(time) for time in case.problem.times if time < until)
    case.stop = {"until": repr(until), "times": times or None}


RESTART = Group(none=1, needs=["stopped"])
RESTART.tag("restart", 1, gives=["checkpoint"])
RESTART.tag("restart on other processes", 0.3, gives=["checkpoint"])

INTERFACE = Group()
INTERFACE.tag("command", 12)
INTERFACE.tag("Python with formulas", 2, gives=["Python"])
INTERFACE.tag("Python with callables", 3, gives=["Python", "callables"])
INTERFACE.tag("Python's Solver, second load", 1, needs=["solve"], excludes=["stopped"], gives=["Python"])

SPELLING = Group(none=8)
SPELLING.tag("problem file", 1)
SPELLING.tag("overridden problem file", 1.5)


@SPELLING.feature("named constant", 1)
def _define(case):
    for option in ("potential", "interaction", "conductivity", "capacity", "drift", "convection", "initial", "rhs",
                   "weight", "reaction"):
        if match := re.search(r"(?<![\w.])\d+\.\d+(?![\de])", case.options.get(option, "")):
            case.options["define"] = [f"c_1={match[0]}"]
            case.options[option] = f"{match.string[:match.start()]}C_1{match.string[match.end():]}"
            return


PROCESSES = Group()
PROCESSES.tag("1 process", 20)
for count, weight in ((2, 2), (3, 1)):
    PROCESSES.feature(f"{count} processes", weight, gives=["parallel"])(
        lambda case, count=count: setattr(case, "processes", count))

PROCESSOR = Group(none=1, needs=["parallel"])
PROCESSOR.feature("mixed processor types")(
    lambda case: setattr(case, "core_type", case.pick("Sandybridge", "Sandybridge", "Nehalem")))

RESOURCES = Group(none=12)
RESOURCES.option("shared nodes", "scalapack-min-rank", [1, 2, 4], 8, needs=["parallel"])
RESOURCES.option("two threads", "threads", [2], 0.3, needs=["1 process"])
RESOURCES.option("ample memory limit", "max-memory", ["2G"], 0.5)

AFTERWARDS = Group(none=6)
AFTERWARDS.tag("verify", 2, excludes=["callables"])
AFTERWARDS.tag("eval", 1)

GROUPS = [METHOD, TREE, TOLERANCE, ABSOLUTE, STOP, RESTART, INTERFACE, SPELLING, PROCESSES, PROCESSOR, RESOURCES,
          AFTERWARDS]
