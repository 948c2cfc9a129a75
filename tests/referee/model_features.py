"""Potentials whose lowest states are hard to find, or many: coupled oscillators, several wells, and rotors.

Where a box stands for all of space, its walls are so far out that the levels agree to rounding.
"""

import itertools
import math

from .case import Group
from .shapes import some_axes, text

MODEL = Group(needs=["model"])


def _oscillator_potential(case):
    return case.pick("x^2", "(1+i/d)*x^2", "(1.5+0.5*sin(5*i))*x^2")


def _springs(case):
    i, j = some_axes(case, 2)
    strength = case.number(0.05, 0.5, 0.1, 0.5)
    return case.pick(f"{strength}*chain((xi-xj)^2)", f"{strength}*chain(xi*xj)", f"{strength}*pairs(xi*xj)/d",
                     f"{strength}*x{i + 1}*x{j + 1}")


@MODEL.feature("coupled oscillators", needs=["oscillators"])
def _oscillators(case):
    case.options.update(box="-10:10", potential=_oscillator_potential(case), interaction=_springs(case))


@MODEL.feature("shifted oscillators", needs=["oscillators"])
def _shifted_oscillators(case):
    slope = f"{case.number(0.2, 1.5, 1)}*{case.pick('x', 'cos(i)*x')}"
    case.options.update(box="-12:12", potential=f"{_oscillator_potential(case)}+{slope}", interaction=_springs(case))


@MODEL.feature("oscillators in a shuffled chain", needs=["oscillators"])
def _shuffled_oscillators(case):
    order = case.random.sample(range(1, case.dim + 1), case.dim)
    case.options.update(box="-10:10", potential=_oscillator_potential(case), interaction="+".join(
        f"{text(case.number(-0.5, 0.5, 0.3))}*x{i}*x{j}" for i, j in zip(order, order[1:])))


@MODEL.feature("shallow double well along a diagonal", needs=["wells"])
@MODEL.feature("deep double well along a diagonal", 1.5, needs=["wells"], gives=["deep wells"])
def _rotated_wells(case):
    """A tilted double well in the direction y, and x^2 across it. So the problem separates in rotated coordinates."""
    axes = some_axes(case, case.pick(2, 2, 3))
    direction = [case.pick(1, -1) * case.number(0.4, 1, 1) for _ in axes]
    direction = [entry / math.hypot(*direction) for entry in direction]
    y = "(" + "+".join(f"{text(entry)}*x{axis + 1}" for axis, entry in zip(axes, direction)) + ")"
    place = case.number(1.8, 3, 2, 3)
    barrier = case.number(25, 50, 40) if "deep wells" in case.tags else case.number(3, 20, 10)
    quartic = float(f"{barrier / place ** 4:.3g}")
    tilt = case.number(-0.4, 0.4, 0, 0.01)

    def beyond_square(t):
        return f"{quartic}*{t}^4-{2 * quartic * place ** 2 + 1:.6g}*{t}^2+{text(tilt)}*{t}+{barrier}"

    case.options.update(box="-9:9", potential="x^2", interaction=beyond_square(y))
    case.rotated = {"dim": case.options["dim"], "box": "-9:9", "potential": f"x^2+where(i==1,{beyond_square('x')},0)"}
    case.well = [place * dict(zip(axes, direction)).get(axis, 0) for axis in range(case.dim)]


@MODEL.feature("Gaussian wells", 1.5, needs=["wells", "2 dimensions"])
def _gaussian_wells(case):
    """The deepest is often too narrow to hold the lowest state."""
    def well():
        sharpness = case.number(0.4, 3, 1)
        return f"-{case.number(4, 25, 10)}*" + "*".join(
            f"exp(-{sharpness}*(x{axis}-{text(case.number(-3.5, 3.5, -2, 0, 2))})^2)" for axis in (1, 2))

    case.options.update(box="-5:5", potential=case.pick("0", "0.1*x^2"),
                        interaction="".join(well() for _ in range(case.pick(2, 3, 4))))


@MODEL.feature("coupled double wells", needs=["wells", "2 dimensions"])
def _coupled_double_wells(case):
    """Of the four wells, the tilt prefers one and the coupling others."""
    case.options.update(
        box="-4:4", potential=f"{case.number(0.3, 2, 1)}*(x^2-{case.number(2, 4, 4)})^2+{case.number(0, 0.6, 0)}*x",
        interaction=f"{text(case.number(-1, 1, 0.5, 1))}*{case.pick('x1*x2', 'x1*x2', 'x1^2*x2', 'x1^2*x2^2')}")


@MODEL.feature("coupled rotors", needs=["rotors"])
def _rotors(case):
    def hindrance(angle, largest):
        phase = f"+{case.number(0, 3)}" * (not case.plain())
        return f"{text(case.number(-largest, largest, -largest / 2))}*cos({case.pick(1, 2, 2, 3)}*{angle}{phase})"

    pairs = list(itertools.combinations(range(1, case.dim + 1), 2))[:case.pick(2, 3)]
    terms = [hindrance(f"(x{i}{case.pick('-', '-', '+')}x{j})", 6 / len(pairs)) for i, j in pairs]
    terms += [hindrance(f"x{axis + 1}", case.pick(0.2, 2)) for axis in some_axes(case, case.pick(0, 1, 2))]
    case.options.update(box=case.pick("0:2*pi", "-pi:pi"), boundary="PP", interaction="+".join(terms),
                        diffusion=case.pick("0.5", "1", "diag:0.5*i"))


GROUPS = [MODEL]
