"""The features that make the first-order terms and the weight of their norm."""

import numpy as np

from . import spectrum
from .case import Group
from .operator_features import formulas
from .shapes import any_axis, each, jump, kink, product, signed, smooth, some_axes, text, unit

TERM = Group(none=9, excludes=["eigen", "no terms of order zero", "very hard"])
for name, weight in (("convection", 1.5), ("drift", 1.5), ("convection and drift", 0.5)):
    TERM.tag(name, weight, gives=["first order", "any norm", "galerkin only", *name.split(" and ")])

PECLET = Group(none=3, needs=["first order"], excludes=["many", "3 dimensions", "degenerate", "parameters", "hard"])
PECLET.tag("layers")


def _names(case):
    return [name for name in ("convection", "drift") if name in case.tags]


def _unit_speeds(case):
    """For each coordinate, the speed that has the Peclet number 1 where the diffusion is low."""
    problem = case.problem
    return [np.quantile(problem.diffusivity(axis), 0.3) / (upper - lower)
            for axis, (lower, upper) in enumerate(problem.box[:case.dim])]


def _speed(case, largest=12):
    peclet = case.number(30, 300, 100) if "layers" in case.tags else case.number(0.5, largest, 1, 2, 5)
    return float(f"{peclet * min(_unit_speeds(case)):.{case.pick(1, 3)}g}")


def _centred(case, axis, name=None):
    """The coordinate, scaled to [-1, 1]. Where it is periodic, a wave that also rises through 0 in the middle."""
    t = unit(case, axis, name)
    return f"(-sin(2*pi*{t}))" if case.problem.faces[axis] == "PP" else f"(2*{t}-1)"


def _kinked(case, axis, name=None):
    return f"abs({_centred(case, axis, name)})" if case.problem.faces[axis] == "PP" else kink(case, axis, name)


def _listed(case, components):
    return ",".join(components.get(axis, "0") for axis in range(case.dim))


def _own(case, speed, shape):
    """A field whose components depend on their own coordinates, as one formula or as a list."""
    if case.pick(0, 1):
        return f"{speed}*{each(case, shape)}"
    return _listed(case, {axis: f"{speed}*{shape(case, axis)}" for axis in some_axes(case, case.pick(1, 2, 10))})


FIELD = Group(needs=["first order"])
COUPLED = dict(needs=["several"], excludes=["lines", "degenerate"], gives=["coupled", "coupled field"])
PLAIN = dict(excludes=["degenerate"])


def field(name, weight=1, **relations):
    """Registers a function of the case and a signed speed, which returns the text of a field."""
    def register(function):
        FIELD.feature(name, weight, **relations)(lambda case: case.options.update(
            {option: function(case, text(case.pick(1, -1) * _speed(case))) for option in _names(case)}))
    return register


field("constant field", 3, **PLAIN)(lambda case, speed: case.pick(speed, f"{speed}*i/d", _listed(
    case, {axis: f"{speed}*{text(case.number(-1, 1, 1))}" for axis in some_axes(case, case.pick(1, 2, 3))})))
field("zero field", 0.2, **PLAIN)(lambda case, speed: case.pick("0", _listed(case, {})))
field("linear field", 1.5, **PLAIN)(lambda case, speed: _own(case, speed, _centred))
field("smooth field", 1.5, **PLAIN)(lambda case, speed: _own(case, speed, signed))
field("field with kinks", 1, **PLAIN)(lambda case, speed: _own(case, speed, _kinked))
field("jumping field", 1.5, needs=["dense"], **PLAIN)(lambda case, speed: _own(
    case, speed, lambda *line: case.pick("{}", "(2*{}-1)", "(1+{})/2").format(jump(*line))))
field("field of products", 1, **COUPLED)(lambda case, speed: _listed(
    case, {axis: f"{speed}*{product(case, signed, 2)}" for axis in some_axes(case, 2)}))


@field("random field", 8, needs=["parameters"], excludes=["degenerate"], gives=["coupled field"])
def _random_field(case, speed):
    factor = case.pick("p1", "(1+0.5*p1)", f"exp(0.4*p{case.problem.parameters})")
    return _own(case, f"{speed}*{factor}", case.pick(_centred, smooth, lambda *line: "1"))


@field("rotating field", 2, **COUPLED)
def _rotation(case, speed):
    i, j = some_axes(case, 2)
    if case.pick(0, 1, 1):
        return _listed(case, {i: f"-{speed}*{_centred(case, j)}", j: f"{speed}*{_centred(case, i)}"})
    s, t = (f"{1 + (case.problem.faces[axis] == 'PP')}*pi*{unit(case, axis)}" for axis in (i, j))
    return _listed(case, {i: f"{speed}*sin({s})*cos({t})", j: f"-{speed}*cos({s})*sin({t})"})


@field("shear", 1, **COUPLED)
def _shear(case, speed):
    i, j = case.random.sample(range(case.dim), 2)
    return _listed(case, {i: f"{speed}*{case.pick(_centred, smooth, jump, kink)(case, j)}"})


@field("field through neighbours", 2, **COUPLED)
def _neighbours(case, speed):
    reach = max(abs(end) for side in case.problem.box[:case.dim] for end in side)
    choices = ["x[i-1]", "(x[i+1]-x[i-1])/2", "(x[i+2]-x[i-1])/i", "x[mod(i,d)+1]"]
    if "PP" not in case.problem.faces:
        choices += ["(x[i-1]-x)", "(0.5*x[i-1]-x+0.5*x[i+1])", f"x*x[i-1]/{reach:.2g}"]
    return f"{speed}*{case.pick(*choices)}/{reach:.2g}"


@FIELD.feature("confining field", 3, excludes=["degenerate", "layers"])
def _confining(case):
    """That of a process which is drawn to the middle. Its natural weight makes a plain diffusion symmetric."""
    speed, sign = _speed(case, 40 if len(case.problem.axes) < 3 else 12), 0
    for name in _names(case):
        sign += 1 if name == "drift" else -1
        factor = text(-speed if name == "drift" else speed)
        if len({_centred(case, axis, "x") for axis in range(case.dim)}) == 1 and case.pick(0, 1, 1):
            case.options[name] = f"{factor}*{_centred(case, 0, 'x')}"
        else:
            case.options[name] = ",".join(f"{factor}*{_centred(case, axis)}" for axis in range(case.dim))
    share = case.pick(1, 0.5)
    case.natural_weight = "*".join(
        f"exp({text(f'{share * sign * speed / unit_speed / 4:.3g}')}*{_centred(case, axis)}^2)"
        for axis, unit_speed in enumerate(_unit_speeds(case)) if case.problem.faces[axis] != "PP") or "1"


def _degenerate_axis(case):
    return next(axis for axis, weight in enumerate(case.problem.weights) if weight != 1.0)


field("field beside a vanishing weight", 3, needs=["degenerate", "several"])(lambda case, speed: _listed(
    case, {(_degenerate_axis(case) + 1) % case.dim: speed}))
field("field along a vanishing weight", 0.5, needs=["degenerate"])(lambda case, speed: _listed(
    case, {_degenerate_axis(case): speed}))

NORM = Group(none=10, needs=["any norm"], excludes=["zero field"])  # without a field, `solve` takes no weight
norm_weight = formulas(NORM, "norm-weight")
GIVEN = dict(gives=["given weight"])


def _periodic(case, axis, name=None):
    return smooth(case, axis, name, periodic=True)


norm_weight("constant norm weight", 1, **GIVEN)(lambda case: case.pick("1", "1", "2.5"))
norm_weight("smooth norm weight", 2, excludes=["degenerate"], **GIVEN)(lambda case: case.pick(
    f"prod(1+{each(case, _periodic)})", f"exp({text(case.number(-3, 3, 1, -1))}*sum({each(case, _periodic)}))",
    f"3*exp({text(case.number(-4, 4, 2))}*{_periodic(case, any_axis(case))})"))
norm_weight("norm weight with a kink", 0.5, excludes=["degenerate"], **GIVEN)(
    lambda case: f"1+{_kinked(case, any_axis(case))}")
norm_weight("natural norm weight", 9, needs=["confining field"], **GIVEN)(lambda case: case.natural_weight)

COERCIVITY = Group(needs=["first order", "solve"])
COERCIVITY.tag("perhaps not coercive", 1)


@COERCIVITY.feature("coercive", 20)
def _make_coercive(case):
    """Raises the reaction if need be. For a confining field, htwave may have to find the weight that it is made for."""
    problem = case.problem
    weights = [case.options["norm-weight"]] if "norm-weight" in case.options else case.pick(
        [None], {None, case.natural_weight})
    lowest, scale = max(spectrum.coercivity(problem, weight) for weight in weights), spectrum.least_stiffness(problem)
    if lowest < 2 * spectrum.CLEAR_SHARE * scale or problem.singular:
        case.options["reaction"] = f"{problem.reaction + 1.2 * abs(lowest) + case.number(1, 10, 1) * scale:.3g}"


GROUPS = [TERM, PECLET, FIELD, NORM, COERCIVITY]
