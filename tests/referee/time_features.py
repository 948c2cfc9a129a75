"""The features that give an evolution its times, and make its operator depend on the time."""

import math

import numpy as np

from . import formula, shapes, spectrum
from .case import Group
from .shapes import any_axis, clock, history, text, unit


def _rate(case):
    """About the rate at which the slow modes decay, move or, as far as an energy estimate can tell, grow."""
    problem = case.problem
    capacity = abs(problem.sample(problem.capacity))
    rate = max(np.quantile(problem.sample(problem.order_zero), 0.3), 0)
    for axis, (lower, upper) in enumerate(problem.box[:case.dim]):
        diffusivity, speed = np.quantile(problem.diffusivity(axis), 0.3), problem.speed(axis).mean()
        rate += diffusivity * (math.pi / (upper - lower)) ** 2 + speed / (upper - lower)
        rate += speed ** 2 / (4 * diffusivity) * ("long time" in case.tags)
    growth = 0
    if problem.has_first_order or "norm-weight" in case.options or problem.sample(problem.order_zero).min() < 0:
        growth = max(-spectrum.coercivity(problem, case.options.get("norm-weight")), 0)
    return rate / np.median(capacity) + growth / np.quantile(capacity, 0.3)


UNTIL = Group(needs=["evolve"])


def _until(name, weight, lower, upper, **relations):
    """The end time is between these multiples of the time scale."""
    UNTIL.feature(name, weight, **relations)(
        lambda case: case.options.update(until=f"{case.number(lower, upper) / _rate(case):.{case.pick(1, 3)}g}"))


_until("short time", 1, 0.03, 0.3)
_until("moderate time", 3, 0.3, 2)
_until("long time", 3, 5, 25, needs=["unforced"], excludes=["coupled field", "given weight", "layers", "hard"])

TIMES = Group(none=1, needs=["evolve"])


@TIMES.feature("more times")
def _more_times(case):
    shares = {case.number(0.1, 0.95, 0.5, 0.25, 1) for _ in range(case.pick(1, 2, 3))}
    case.options["times"] = ",".join(f"{share * case.problem.until:.6g}" for share in sorted(shares))


VARYING = Group(none=7, needs=["evolve"], excludes=["long time"])


def _multiply(case, name, factor):
    case.options[name] = ",".join(f"({part})*{factor}" for part in formula.components(case.options.get(name, "1")))


def _add(case, name, term):
    case.options[name] = f"{case.options[name]}+{term}" if name in case.options else term


def _strength(case):
    """That of a term of order zero which matters by the end."""
    problem = case.problem
    return text(f"{case.number(-1.5, 3, 1) / problem.until * np.median(problem.sample(problem.capacity)):.3g}")


@VARYING.feature("conductivity that varies in time", excludes=["no terms of order zero", "very hard"],
                 gives=["coupled"])
def _varying_conductivity(case):
    shape = shapes.smooth(case, any_axis(case))
    _multiply(case, "conductivity", history(case) if "lines" in case.tags else case.pick(
        history(case), f"(1+{clock(case)}*{shape})"))


@VARYING.feature("reaction that varies in time")
def _varying_reaction(case):
    _add(case, "reaction", f"{_strength(case)}*{case.pick(history, shapes.ramp)(case)}")


@VARYING.feature("potential that varies in time")
def _varying_potential(case):
    _add(case, "potential", f"{_strength(case)}/d*{history(case)}*{shapes.each(case, shapes.smooth)}")


@VARYING.feature("moving interaction", gives=["hard"])
def _moving_interaction(case):
    _add(case, "interaction", f"{_strength(case)}*cos({case.number(1, 4, 'pi')}*({unit(case, any_axis(case))}"
                              f"-{clock(case)}))")


@VARYING.feature("coefficient that is switched", needs=["dense"], excludes=["no terms of order zero", "very hard"])
def _switched_coefficient(case):
    if case.pick(0, 1):
        _multiply(case, "conductivity", f"(1+{shapes.switch(case)})")
    else:
        _add(case, "reaction", f"{_strength(case)}*{shapes.switch(case)}")


@VARYING.feature("field that varies in time", 4, needs=["first order"])
def _varying_field(case):
    for name in sorted(case.options.keys() & {"convection", "drift"}):
        _multiply(case, name, case.pick(history(case), shapes.ramp(case), f"cos(pi*{clock(case)})"))


RATE = Group(none=6, needs=["evolve"], excludes=["long time"])


def _exponential(name, lower, upper):
    """A term of order zero that multiplies the free solutions by exp(-E) at the end, for an E between these."""
    def apply(case):
        rate = text(f"{case.number(lower, upper) / case.problem.until:.3g}")
        if "capacity" in case.options:
            _add(case, "interaction", f"{rate}*({case.options['capacity']})")
        else:
            _add(case, "reaction", rate)
        case.envelope = f"exp(-{rate}*t)"
    RATE.feature(name)(apply)


_exponential("decay by many orders", 5, 25)
_exponential("growth", -8, -1)

COST = Group(needs=["evolve", "several", "coupled"])
COST.tag("coupled evolution", gives=["hard"])

GROUPS = [UNTIL, TIMES, VARYING, RATE, COST]
