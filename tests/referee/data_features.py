"""The features that make the load, the boundary data and what is asked of the solution."""

from . import manufacture, shapes
from .case import Group
from .operator_features import formulas
from .shapes import any_axis, each, product, rough, signed, smooth, some_axes, text, unit

EARLIER_RESULT = "earlier.h5"


def _amplitude(case):
    return text(case.number(-3, 3, 1, 1, -1, 2) or 1)


def _periodic(case, axis, name=None):
    return smooth(case, axis, name, periodic=True)


def random_factor(case):
    count = case.problem.parameters
    return case.pick("1", "(1+0.5*p1)", f"p{count}", f"exp(0.4*p{count})", "(2+series(p/k))") if count else "1"


def _linear(case):
    free = [f"x{axis + 1}" for axis in range(case.dim) if case.problem.faces[axis] != "PP"]
    return case.pick("1", "1", "-2", *free[:2], *(f"1+{x}" for x in free[:1]), "+".join(free) or "1",
                     "*".join(free[:2]) or "1")


def _fitting(case, axis):
    """A function that is 0 on the coordinate's D faces, and flat on the others."""
    t = unit(case, axis)
    choices = {"DD": [f"{t}*(1-{t})", f"sin(pi*{t})", f"{t}*(1-{t})*exp({t})", f"sin(2*pi*{t})"],
               "DN": [f"{t}*(2-{t})", f"sin(pi*{t}/2)"], "ND": [f"(1-{t}^2)", f"cos(pi*{t}/2)"],
               "NN": ["1", f"cos(pi*{t})", f"(1+{t}^2*(3-2*{t}))", f"exp(cos(pi*{t}))"],
               "PP": ["1", f"cos(2*pi*{t})", f"exp(sin(2*pi*{t}))"]}
    return case.pick(*choices[case.problem.faces[axis].replace("R", "N")])


SOLUTION = Group(needs=["manufactured"])


def _solution(name, weight, function, **relations):
    def apply(case):
        case.exact = function(case)
        if case.command == "evolve":
            terms = [f"({case.exact})*{case.pick(shapes.history, shapes.history, shapes.ramp)(case)}"]
            terms += [f"({function(case)})*{shapes.ramp(case)}" for _ in range(case.pick(0, 0, 1))]
            case.exact = f"{case.envelope}*({'+'.join(terms)})".removeprefix("1*")
        case.options.update(manufacture.data_for(case.problem, case.exact))
        if case.command == "evolve" and case.pick(0, 0, 1):
            case.options["initial"] = case.exact
    SOLUTION.feature(name, weight, **relations)(apply)


_solution("solution that fits the faces", 4, lambda case: "+".join(
    "*".join([_amplitude(case), random_factor(case), *(_fitting(case, axis) for axis in range(case.dim))])
    for _ in range(case.pick(1, 1, 2))))
_solution("plain solution", 3, lambda case: case.pick("{}", f"({{}})*{random_factor(case)}").format(_linear(case)),
          gives=["galerkin only"])
_solution("generic solution", 3, lambda case: f"{_amplitude(case)}*{product(case, smooth, case.pick(1, 2, 3))}"
                                              f"+{random_factor(case)}*{product(case, signed, case.pick(1, 2))}",
          gives=["galerkin only"])
_solution("travelling wave", 1.5, lambda case: f"{case.pick(0, 2)}+sin(2*pi*{unit(case, any_axis(case))}"
                                               f"-{case.number(1, 6, 'pi')}*{shapes.clock(case)})", needs=["evolve"])


def _layer(case):
    axis = any_axis(case)
    t = unit(case, axis)
    return _periodic(case, axis) if case.problem.faces[axis] == "PP" else (
        f"({t}-exp({case.number(20, 200, 100)}*({t}-1)))*{product(case, smooth, 1)}")


_solution("solution with a layer", 8, _layer, needs=["layers"])

LOAD = Group(none=3, needs=["dense", "forced"])
load = formulas(LOAD, "rhs")
load("zero load", 3)(lambda case: case.pick("0", "0", "0*x1", "prod(2*x)-2^d*prod(x)"))
load("constant load", 1.5)(lambda case: case.number(-3, 3, 1, -1, 0.5))
load("linear load", 2)(lambda case: case.pick(_linear(case), f"{unit(case, any_axis(case))}-0.5"))
load("smooth load", 3)(lambda case: case.pick(
    f"{_amplitude(case)}*{product(case, signed, 3)}+{smooth(case, any_axis(case))}", f"prod({each(case, smooth, 1)})",
    f"sum({each(case, signed)})", f"sum({each(case, smooth)},1+{each(case, smooth)})"))
load("jumping load", 2)(lambda case: case.pick(
    f"{_amplitude(case)}*{product(case, rough, 2)}", case.pick(" and ", " or ").join(
        f"(x{axis + 1}<{shapes.place(case, axis)})" for axis in some_axes(case, 2))))
load("load on a region", 1.5, needs=["several"])(lambda case: shapes.two_values(case, case.number(2, 9, 2), 1))
load("load that does not separate", 2, needs=["several"], excludes=["parameters"])(
    lambda case: shapes.joint(case, some_axes(case, case.pick(2, 2, 3))))
load("singular load", 0.7, gives=["hard"])(
    lambda case: case.pick("{}^-0.25", "log({})", "sqrt({})").format(unit(case, any_axis(case))))
load("narrow load", 0.5, excludes=["3 dimensions"])(
    lambda case: f"exp(-{case.pick(400, 2500)}*({unit(case, any_axis(case))}-{case.number(0.1, 0.9, 0.5)})^2)")
load("erfinv", 0.3)(lambda case: f"erfinv({case.number(0.3, 0.9)}*(2*{unit(case, any_axis(case))}-1))")
load("tiny or huge load", 0.5)(lambda case: f"{case.pick('1e-12', '1e9', '1e-40')}*{smooth(case, any_axis(case))}")
load("random load", 8, needs=["parameters"])(lambda case: f"{random_factor(case)}*{product(case, signed, 2)}")
load("load with the conductivity's factor", 60, needs=["Boltzmann conductivity"])(
    lambda case: f"{case.number(1, 20, 1)}*{case.options['conductivity']}")

DIRICHLET = Group(none=6, needs=["dense", "forced", "D face"], excludes=["no data"])
dirichlet = formulas(DIRICHLET, "dirichlet")
DATA = dict(gives=["galerkin only"])
dirichlet("plain Dirichlet data", 4, **DATA)(lambda case: case.pick(_linear(case), _linear(case), _linear(case), "0"))
dirichlet("smooth Dirichlet data", 2, **DATA)(
    lambda case: f"{_amplitude(case)}*{random_factor(case)}*{product(case, _periodic, 2)}")


@dirichlet("Dirichlet data on one face", 1, **DATA)
def _one_face(case):
    axis, side = case.pick(*case.problem.faces_of("D"))
    return "*".join([f"(x{axis + 1}=={text(case.problem.box[axis][side])})",
                     *(_fitting(case, other) for other in range(case.dim) if other != axis)])


POLE_DATA = Group(none=1, needs=["pole", "forced"], excludes=["degenerate"])
formulas(POLE_DATA, "dirichlet")("Dirichlet data that vanish at the pole", 2)(
    lambda case: f"{case.pole}{case.pick('', '^2')}*{case.pick('1', product(case, _periodic, 2))}")

NEUMANN = Group(none=4, needs=["dense", "forced", "flux face"], excludes=["no data"])
neumann = formulas(NEUMANN, "neumann")
neumann("constant fluxes", 3, gives=["flux"])(
    lambda case: case.pick(_amplitude(case), "i", "2*side-1", "side", "0", f"(i==1)*{_amplitude(case)}"))
neumann("varying fluxes", 2, **DATA)(lambda case: case.pick("", "i*", "(1+side)*") + case.pick(
    _linear(case), f"{random_factor(case)}*{product(case, signed, 2)}", rough(case, any_axis(case))))

DATA_IN_TIME = Group(none=2, needs=["evolve", "dense", "forced"])


def _times_factor(case, factor, *names):
    case.options.setdefault("rhs", "1")
    case.options.update({name: f"({case.options[name]})*{factor(case)}" for name in names if name in case.options})


@DATA_IN_TIME.feature("data that vary in time", 3)
def _varying_data(case):
    _times_factor(case, case.pick(shapes.history, shapes.ramp), "rhs", "dirichlet", "neumann")


@DATA_IN_TIME.feature("data that are switched")
def _switched_data(case):
    _times_factor(case, shapes.switch, "rhs", "neumann")


@DATA_IN_TIME.feature("moving source", gives=["hard"])
def _moving_source(case):
    case.options["rhs"] = f"exp(-{case.number(2, 20, 10)}*({unit(case, any_axis(case))}-{shapes.clock(case)})^2)"


STORED = Group(none=12, needs=["forced"])


def _earlier(case):
    """Another equation on the same box and tree."""
    case.options["tree"] = case.pick("balanced", "linear")
    case.earlier = {name: case.options[name] for name in ("dim", "parameters", "box", "tree") if name in case.options}
    length = min(upper - lower for lower, upper in case.problem.box[:case.dim])
    case.earlier.update(
        diffusion=f"{0.1 * length ** 2:.1g}", reaction="1", boundary=case.pick("DD", "DN", "NN"), method="galerkin",
        rhs=f"{random_factor(case)}*{case.pick(smooth, rough)(case, any_axis(case))}", tol=case.pick("0.1", "0.01"))


@STORED.feature("rhs-file", 2, needs=["dense"], excludes=["Boltzmann conductivity", "N faces", "periodic faces"],
                gives=["tree is set"])
def _rhs_file(case):
    _earlier(case)
    case.options["rhs-file"] = EARLIER_RESULT
    if case.pick(0, 1):
        case.options["rhs-file-scale"] = _amplitude(case)
    if case.problem.singular:
        case.options["reaction"] = "1"


@STORED.feature("first guess", 0.7, needs=["solve"], gives=["tree is set", "galerkin only"])
def _first_guess(case):
    _earlier(case)
    case.options["first-guess"] = EARLIER_RESULT


INITIAL = Group(needs=["evolve", "dense"])
initial = formulas(INITIAL, "initial")
SIGNED = dict(excludes=["long time"])  # it may lack the slowest mode, which no relative bound survives for long
initial("initial value that fits the faces", 2, **SIGNED)(
    lambda case: "*".join([_amplitude(case), *(_fitting(case, axis) for axis in range(case.dim))]))
initial("constant initial value", 2)(lambda case: case.pick("1", "1", "-2", "1e-30", "1e9"))
initial("zero initial value", 2, needs=["forced"])(lambda case: "0")
initial("smooth initial value", 2, **SIGNED)(lambda case: case.pick(
    _linear(case), f"{_amplitude(case)}*{product(case, signed, 3)}+{smooth(case, any_axis(case))}"))
initial("jumping initial value", 3)(lambda case: case.pick(
    product(case, rough, 2), f"prod({each(case, shapes.jump, 1)})", f"0.5+{shapes.jump(case, any_axis(case))}"))
initial("initial value on a region", 1, needs=["several"])(lambda case: shapes.region(case))
initial("initial peak", 1.5)(lambda case: "prod(" + each(
    case, lambda *line: f"exp(-{case.pick(10, 30, 200)}*({unit(*line)}-{case.number(0.3, 0.7, 0.5)})^2)", 1) + ")")
initial("initial value that does not separate", 1, needs=["2 dimensions"], excludes=["parameters"])(
    lambda case: shapes.joint(case, [0, 1]))
initial("random initial value", 6, needs=["parameters"], **SIGNED)(
    lambda case: f"{random_factor(case)}*{product(case, case.pick(smooth, rough), 2)}")


@INITIAL.feature("initial-file", 1, excludes=["lines", "long time"], gives=["tree is set"])
def _initial_file(case):
    _earlier(case)
    case.options["initial-file"] = EARLIER_RESULT
    if case.pick(0, 1):
        case.options["initial"] = rough(case, any_axis(case))


def balance(case):
    """Makes the data of a problem compatible if it fixes u only up to a constant."""
    if {"solve", "dense"} <= case.tags and case.problem.singular and (constant := manufacture.balance(case.problem)):
        case.options["rhs"] = f"({case.options.get('rhs', '1')})-{text(constant)}"


QUANTITY = Group(none=6)


def _quantities(name, weight, function, **relations):
    QUANTITY.feature(name, weight, **relations)(lambda case: case.options.update(quantity=function(case)))


_quantities("plain quantity", 3, lambda case: [case.pick("1", "1", "x1", "0", "sum(x)")])
_quantities("smooth quantity", 1, lambda case: [product(case, signed, 2), f"prod(1+{each(case, smooth)})"])
_quantities("jumping quantity", 1, lambda case: [product(case, rough, case.pick(1, 2))])
_quantities("quantities between states", 3, lambda case: [case.pick("sum(i*x^2)", "sum(x)"), case.pick(
    "pairs(xi*xj)", "chain(xi^2*xj)", "pairs(i*xi*xj^2)", shapes.joint(case, some_axes(case, 2)))],
    needs=["eigen", "several"])
_quantities("random quantity", 3, lambda case: [f"p1*{smooth(case, 0)}", "1"], needs=["parameters"])
_quantities("quantity that varies in time", 2, lambda case: [f"{shapes.history(case)}*{smooth(case, any_axis(case))}"],
            needs=["evolve"])

POINT = Group(none=3, needs=["solve"], excludes=["coupled", "first order"])


@POINT.feature("points")
def _points(case):
    def coordinate(lower, upper):
        return repr(min(upper, lower + (upper - lower) * case.number(0, 1, 0.5, 0.5, 0.25, 0, 1)))
    case.options["point"] = [",".join(coordinate(*side) for side in case.problem.box) for _ in range(case.pick(1, 2))]


COUNT = Group(none=3, needs=["eigen"])
COUNT.option("several eigenvalues", "count", [2, 2, 3, 4], 3)
COUNT.option("many eigenvalues", "count", [6, 9], 1, excludes=["3 dimensions", "many"])
COUNT.option("5 to 40 levels", "count", [5, 7, 9, 12, 16, 24, 40], 8, needs=["oscillators", "many"])
COUNT.option("12 to 40 eigenvalues of a separable operator", "count", [12, 20, 33, 40], 0.7,
             excludes=["coupled", "hard", "2 dimensions", "3 dimensions"])

SEARCH = Group(none=10, needs=["eigen"])


@SEARCH.feature("states of another operator as a first guess", 2, gives=["tree is set"])
def _earlier_states(case):
    case.earlier = {name: text for name, text in case.options.items() if name != "quantity"}
    case.earlier.update(count=str(case.pick(1, 2, 5)), tol=case.pick("0.3", "0.01"))
    if case.pick(0, 1):
        case.earlier["potential"] = case.pick("0", f"-{smooth(case, 0, 'x')}" if case.dim == 1 else "i")
    case.options["first-guess"] = EARLIER_RESULT
    case.earlier["tree"] = case.options["tree"] = case.pick("linear", "balanced")


@SEARCH.feature("one well", 8, needs=["deep wells"])
def _one_well(case):
    case.options.update(well=",".join(f"{x:.2g}" for x in case.well), count=str(case.pick(1, 1, 2, 3)))


@SEARCH.feature("given order", 1, needs=["several"])
def _given_order(case):
    case.options["order"] = ",".join(map(str, case.random.sample(range(1, case.dim + 1), case.dim)))


GROUPS = [SOLUTION, LOAD, DIRICHLET, POLE_DATA, NEUMANN, DATA_IN_TIME, STORED, INITIAL, QUANTITY, POINT, COUNT,
          SEARCH]
