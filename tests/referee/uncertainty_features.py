"""The features of distributions, exponentials of sums, and what is asked of random quantities and of faces.

The other features take the parameters to be in [-1, 1]. A distribution comes after them, and puts a function of each
parameter with such values in its place. So all that they have made admissible stays so.
"""

import re

import numpy as np

from . import data_features, field_features, measures, operator_features, shapes, table_features
from .case import Group
from .data_features import INITIAL, LOAD, QUANTITY, random_factor
from .operator_features import CONDUCTIVITY, INTERACTION, TRUTH, WEIGHT, formulas
from .shapes import any_axis, product, signed, smooth, text, unit

NEW = ["uncertainty"]
EXPONENTIAL = ["exponential", *NEW]
LOG_FIELD = ["lognormal field", "coupled", "galerkin only", *EXPONENTIAL]
MOST_BONDS = 3


def _names(*groups):
    return [feature.name for group in groups for feature in group.features]


# What the manual does not combine with the exponent of a random field.
NOT_WITH_A_FIELD = [*_names(INTERACTION), "first order", "negative reaction", "negative well", "tilted well", "pole",
                    "tilted oscillator", "attractive pole", "smooth Dirichlet data", "balanced tree", "tree is set"]

formulas(CONDUCTIVITY, "conductivity")("exponential that separates", 4, needs=["parameters"],
                                       gives=["coupled", *EXPONENTIAL])(
    lambda case: f"exp(series({case.number(0.2, 1, 1)}*p/k^2)+{signed(case, any_axis(case))})")


def _regions(case, base):
    last = f"p{case.problem.parameters}"
    inside = case.pick(f"{base}^p1", f"{base}^p1", f"(1+{base}*p1^2)", f"2*{base}^(-p1)")
    outside = f"{base}^{last}" if last != "p1" else case.pick(1, 1, 0.3)
    factor = case.pick("", "", f"*(1+{smooth(case, any_axis(case))})")
    region = "*".join(f"(x{axis + 1}{case.pick('<', '>=')}{shapes.place(case, axis)})" for axis in range(case.dim))
    return case.pick(f"where({region},{inside},{outside})", f"({outside}+({inside}-{outside})*{region})") + factor


formulas(CONDUCTIVITY, "conductivity")("mild regions with parameters", 5, needs=["parameters", "solve", "dense"],
                                       gives=["coupled", "hard", *NEW])(lambda case: _regions(case, case.pick(2, 3.3)))
formulas(CONDUCTIVITY, "conductivity")(
    "regions with parameters", 20, needs=["parameters", "solve", "dense"],
    excludes=[*_names(WEIGHT), "off the diagonal"], gives=["field on regions", "coupled", "hard", *NEW],
    bars=NOT_WITH_A_FIELD)(lambda case: _regions(case, case.pick(10, 30, 100, 7.3)))
CONDUCTIVITY.tag("exponential of a series", 40, needs=["parameters", "solve", "dense"],
                 excludes=[*_names(WEIGHT), "off the diagonal"], gives=LOG_FIELD, bars=NOT_WITH_A_FIELD)


@TRUTH.feature("solve, lognormal rod", 0.4, gives=["solve", "rod", "parameters", *LOG_FIELD], bars=[
    *NOT_WITH_A_FIELD, "Gibbs",
    *_names(*operator_features.GROUPS, *field_features.GROUPS, *data_features.GROUPS, *table_features.GROUPS)])
def _rod(case):
    case.options.update(dim="1", parameters=str(case.pick(3, 3, 4, 4, 5, 6, 8)), boundary="DN",
                        rhs=case.pick("1", "1", "0", "2.5"), neumann=case.pick("1", "0.3", "-0.5"),
                        quantity=case.pick(["1"], ["x1"]))
    case.options.update(case.pick({}, {}, {"face-mean": ["x1=1"]}, {"flux": ["x1=0"]}))


def _gibbs(case, bond):
    """A Gibbs density, for a function that gives a bond of two coordinates in [-1, 1]."""
    reach = max(abs(end) for side in case.problem.box[:case.dim] for end in side)
    s, t, x = (name if reach == 1 else f"({name}/{1.01 * reach:.3g})" for name in ("xi", "xj", "x"))
    return f"exp(-{case.number(0.2, 2, 0.5, 1)}*sum({x}^2)+chain((i<={MOST_BONDS})*{bond(s, t)}))"


def _short_gibbs(case):
    """Its bonds have the rank 2."""
    return _gibbs(case, lambda s, t: f"log(1+{text(case.number(-0.8, 0.8, 0.5))}*{s}*{t})")


def _any_gibbs(case):
    if case.problem.parameters or (case.dim > 2 and "dense" in case.tags) or case.pick(0, 1):
        return _short_gibbs(case)
    return _gibbs(case, lambda s, t: f"(-{case.number(0.05, 0.25, 0.25)})*({s}-{t})^2")


GIBBS = dict(gives=["Gibbs", *EXPONENTIAL])
formulas(LOAD, "rhs")("Gibbs load", 1.5, needs=["several"], **GIBBS)(_any_gibbs)
formulas(INITIAL, "initial")("Gibbs initial value", 3, needs=["several"], **GIBBS)(_any_gibbs)
QUANTITY.feature("Gibbs quantity", 4, needs=["many"], excludes=["eigen"], **GIBBS)(
    lambda case: case.options.update(quantity=[_any_gibbs(case)]))

CHAIN = Group(none=3, needs=["manufactured", "many", "D face"])


@CHAIN.feature("Gibbs density less its product in the data", gives=["Gibbs", "galerkin only", *EXPONENTIAL])
def _cancelling_gibbs(case):
    """No dense truth has so many coordinates. The density is taken away again in another form, which keeps u."""
    problem, name = case.problem, case.pick("rhs", "initial") if case.command == "evolve" else "rhs"
    size = abs(problem.sample(problem.option(name, "0", t=0.0))).mean()
    s = [unit(case, axis) for axis in range(MOST_BONDS + 1)]
    bonds = [f"(1+{text(case.number(-0.8, 2, 1))}*{a}*{b})" for a, b in zip(s, s[1:])]
    case.options[name] += f"+{size / 4:.2g}*(exp({'+'.join('log' + bond for bond in bonds)})-{'*'.join(bonds)})"


AMBIENT = Group(none=1, needs=["forced"], excludes=["no data"])


@AMBIENT.feature("ambient beside D faces", needs=["D and R faces"], gives=["ambient", *NEW])
@AMBIENT.feature("ambient on R faces", needs=["R faces"], gives=["ambient", *NEW])
def _ambient(case):
    """A manufactured solution is kept by other fluxes."""
    springs = [f"(i=={i + 1})*(side=={side})*{h!r}" for (i, side), h in case.problem.robin.items() if h]
    if not springs:
        return
    ambient = case.pick("1", "-2", "i+side", f"{random_factor(case)}*{product(case, signed, 2)}")
    if case.command == "evolve" and case.pick(0, 1):
        ambient = f"({ambient})*{shapes.history(case)}"
    case.options["ambient"] = ambient
    if case.exact:
        case.options["neumann"] = f"{case.options.get('neumann', '0')}-({'+'.join(springs)})*({ambient})"


def _ask(case, option, faces):
    box = case.problem.box
    if faces:
        case.options[option] = [f"x{axis + 1}={box[axis][side]!r}"
                                for axis, side in case.random.sample(faces, min(len(faces), case.pick(1, 1, 2)))]


ON_FACES = dict(needs=["solve"], excludes=["rod", "no data", "integrable pole", "weak pole without an integral"])
FLUX = Group(none=8, **ON_FACES)


@FLUX.feature("flux on a line", needs=["1 dimension"], excludes=["periodic faces"], gives=["face flux", *NEW])
@FLUX.feature("flux through a face", needs=["several"], excludes=["periodic faces", "D faces"],
              gives=["face flux", *NEW])
def _flux(case):
    problem = case.problem
    fixed = problem.faces_of("D")
    _ask(case, "flux", problem.faces_of("NR") + fixed * (
        len({axis for axis, _ in fixed}) == 1 and "rhs-file" not in case.options))


FACE_MEAN = Group(none=10, **ON_FACES)
FACE_MEAN.feature("face mean", gives=NEW)(lambda case: _ask(case, "face-mean", case.problem.faces_of("DNRP")))

STATISTICS = Group(none=1, needs=["parameters"])


@STATISTICS.feature("deviation", gives=NEW)
def _deviation(case):
    """It needs a quantity without a parameter."""
    quantities = case.options.get("quantity", [])
    if all("p1" in density for density in quantities):
        case.options["quantity"] = [*quantities, case.pick("1", smooth(case, any_axis(case)))]


@STATISTICS.feature("sobol", 2, gives=["deviation", *NEW])
def _sobol(case):
    _deviation(case)
    case.options["sobol"] = True


SURROGATE = Group(none=2, needs=["deviation"])
SURROGATE.tag("surrogate")


def _triangular(case):
    lower, length = case.number(-2, 2, 0, -1), case.number(0.5, 3, 1, 2)
    return f"triangular({lower},{lower + length * case.number(0.1, 0.9, 0, 0.5, 1):.6g},{lower + length:.6g})"


KINDS = {
    "uniform": lambda case: case.pick("uniform(0,1)", "uniform(100,101)", f"uniform(-pi,{case.number(-2, 9)})"),
    "normal": lambda case: case.pick("normal", f"normal({case.number(-3, 3, 0, 10)},{case.number(0.05, 3, 1, 2)})"),
    "lognormal": lambda case: f"lognormal({case.number(-2, 2, 0)},{case.number(0.1, 0.7, 0.5)})",
    "loguniform": lambda case: f"loguniform({case.number(0.01, 1, 0.1, 1)},{case.number(2, 50, 10)})",
    "beta": lambda case: f"beta({case.number(0.1, 6, 0.5, 1, 2, 20)},{case.number(0.1, 6, 0.5, 1, 3)})",
    "triangular": _triangular}


def _standard(measure, p):
    """The parameter or its logarithm, in standard deviations if that is normal, and otherwise within [-1, 1]."""
    lower, upper = measure.variable(np.array(measure.interval))
    centre, scale = measure.arguments if measure.is_normal else (
        float(f"{(lower + upper) / 2:.7g}"), float(f"{0.501 * (upper - lower):.4g}"))
    variable = f"log({p})" if measure.is_logarithmic else p
    return variable if (centre, scale) == (0, 1) else f"(({variable}-{text(centre)})/{text(scale)})"


def _in_series(texts):
    """One formula in p and k, from one in p for each parameter."""
    result = texts[-1]
    for k, own in enumerate(texts[:-1], 1):
        result = result if own == texts[-1] else f"where(k=={k},{own},{result})"
    return result


def _distribute(case, kind):
    count = case.problem.parameters
    items = [KINDS[kind](case)]
    if case.pick(0, 1):
        items += [KINDS[case.pick(*KINDS)](case) for _ in range(count - 1)]
        case.random.shuffle(items)
    bounded = [case.pick("({}/9.01)", "sin({}/3)").format(_standard(measure, "@")) if measure.is_normal else
               _standard(measure, "@") for measure in measures.read(",".join(items), count)]

    def rewritten(old):
        return re.sub(r"\bp(\d*)\b", lambda match: (
            bounded[int(match[1]) - 1] if match[1] else _in_series(bounded)).replace("@", match[0]), old)

    for options in filter(None, (case.options, case.earlier)):
        for name in options.keys() - {"table", "sobol"}:
            old = options[name]
            options[name] = list(map(rewritten, old)) if isinstance(old, list) else rewritten(old)
        options["distribution"] = ",".join(items)
    case.exact = case.exact and rewritten(case.exact)


DISTRIBUTION = Group(none=3, needs=["parameters"])
for name in KINDS:
    DISTRIBUTION.feature(name, 2 if name == "normal" else 1, gives=["distribution", *NEW])(
        lambda case, kind=name: _distribute(case, kind))
DISTRIBUTION.feature("normal field", 6, needs=["lognormal field"], gives=["distribution", "normal", *NEW])(
    lambda case: _distribute(case, "normal"))

UNBOUNDED = Group(none=1, needs=["distribution"], excludes=["rod"])


@UNBOUNDED.feature("data with a parameter's own value")
def _own_value(case):
    """A factor of all the data is one of the solution."""
    axis = case.random.randrange(case.dim, len(case.problem.axes))
    p, measure = case.problem.names[axis], case.problem.measures[axis]
    factor = case.pick(p, f"(1+{p})", f"exp({case.number(0.2, 0.6, 0.5)}*{_standard(measure, p)})")
    is_field = case.tags & {"lognormal field", "field on regions"}
    names = {"rhs", "neumann", "ambient", "initial"} | (set() if is_field else {"dirichlet"})
    if case.command == "solve":
        case.options.setdefault("rhs", "1")
    case.options.update({name: f"({case.options[name]})*{factor}" for name in sorted(names & case.options.keys())})
    case.exact = case.exact and f"({case.exact})*{factor}"


EXPONENT = Group(needs=["lognormal field"])


@EXPONENT.feature("exponent of the field")
def _exponent(case):
    """The dense truth fits a smooth mode in the parameter itself, so one in its logarithm gets layers."""
    problem, axis = case.problem, any_axis(case)
    own = problem.measures[case.dim:]
    amplitude = case.number(0.3, 1, 0.5, 1) if "rod" in case.tags else case.number(0.3, 0.6, 0.5)
    z = _in_series([f"{amplitude * (1 if measure.is_normal else 3):.3g}*{_standard(measure, 'p')}" for measure in own])
    t, at = unit(case, axis), shapes.place(case, axis)
    modes = [f"sin(k*pi*{t})/k^2", f"cos((k-1)*pi*{t})/k^2", f"{t}^k/k"]
    if "rod" not in case.tags:
        layers = [f"where(k==1,x{axis + 1}<{at},x{axis + 1}>={at})"]
        modes = layers if any(measure.is_logarithmic for measure in own) else 2 * layers + modes
    mean = case.pick("", "", f"+{signed(case, any_axis(case))}", "-3")
    case.options["conductivity"] = f"exp(series({z}*{case.pick(*modes)}){mean})"


# Evolutions and layers cost several times what other draws do, so fewer of them get any of this.
EVOLUTION = Group(none=1, needs=["evolve"])
EVOLUTION.tag("certain evolution", 1.5, bars=NEW)
LAYERS = Group(none=1, needs=["layers", "several"])
LAYERS.tag("certain layers", 4, bars=NEW)

FIRST_GROUPS = [EVOLUTION, *table_features.GROUPS]  # which come before any formula
GROUPS = [LAYERS, CHAIN, AMBIENT, FLUX, FACE_MEAN, STATISTICS, SURROGATE, DISTRIBUTION, UNBOUNDED, EXPONENT]
