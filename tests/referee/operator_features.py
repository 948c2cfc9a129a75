"""The features that make the operator, in the order in which they are drawn."""

from pathlib import Path

import numpy as np

from . import shapes, spectrum
from .case import Group
from .shapes import any_axis, each, product, rough, signed, smooth, text, unit

# The tags that several groups share:
#   solve, eigen, evolve the command
#   forced               it takes a load and boundary data
#   any norm             it takes --norm-weight
#   first order          there is a convection or a drift
#   dense, manufactured  how the truth is found; `blocks` is dense with uncoupled groups of coordinates
#   model                model_features.py sets the box, the faces and the potential
#   few, lines           at most two coordinates; the solution is a sum of products of evolutions on lines
#   several, many        more than one coordinate; more than three
#   coupled              the operator does not separate
#   galerkin only        Richardson refuses it
#   hard                 only a loose tolerance is asked for
#   no data              general Dirichlet data and fluxes would have no finite energy

TRUTH = Group()
TRUTH.tag("solve, dense", 9, gives=["solve", "forced", "dense"])
TRUTH.tag("solve, manufactured", 6, gives=["solve", "forced", "manufactured"])


@TRUTH.feature("eigen, dense", 5, gives=["eigen", "dense"])
def _eigen(case):
    case.command = "eigen"


MODEL = ["eigen", "model", "coupled", "hard"]
TRUTH.feature("eigen, normal modes", 0.6, gives=[*MODEL, "oscillators"])(_eigen)
TRUTH.feature("eigen, several wells", 0.9, gives=[*MODEL, "wells", "own diffusion"])(_eigen)
TRUTH.feature("eigen, rotors", 0.5, gives=[*MODEL, "rotors", "own diffusion"])(_eigen)
EVOLVE = ["evolve", "any norm"]


@TRUTH.feature("evolve, manufactured", 2, gives=[*EVOLVE, "forced", "manufactured"])
@TRUTH.feature("evolve, dense", 1.3, gives=[*EVOLVE, "forced", "dense", "few"])
@TRUTH.feature("evolve, dense, without data", 1.3, gives=[*EVOLVE, "unforced", "dense", "few"])
@TRUTH.feature("evolve, product of lines", 0.5, gives=[*EVOLVE, "unforced", "dense", "blocks", "lines"])
def _evolve(case):
    case.command = "evolve"


DIMENSION = Group()
DIMENSION.option("1 dimension", "dim", [1], 8, excludes=["model", "lines"])
DIMENSION.option("1 dimension and the time", "dim", [1], 10, needs=["evolve"], excludes=["lines"],
                 gives=["1 dimension"])
DIMENSION.option("2 dimensions", "dim", [2], 10, excludes=["lines"], gives=["several"])
DIMENSION.option("3 dimensions", "dim", [3], 2, excludes=["few", "lines"], gives=["several"])
DIMENSION.option("4 to 10 dimensions", "dim", [4, 4, 5, 5, 6, 7, 10], 4, excludes=["dense", "rotors"],
                 gives=["several", "many"])
DIMENSION.option("4 to 8 oscillators", "dim", range(4, 9), 16, needs=["oscillators"], gives=["several", "many"])
DIMENSION.option("4 to 10 dimensions in blocks", "dim", [4, 5, 7, 10], 2, needs=["eigen", "dense"],
                 gives=["several", "many", "blocks"])
DIMENSION.option("3 to 8 lines", "dim", [3, 4, 4, 5, 8], needs=["lines"], gives=["several", "many"])

PARAMETERS = Group(none=8, excludes=["eigen", "lines"])
RANDOM = ["parameters", "coupled", "galerkin only"]
PARAMETERS.option("1 parameter", "parameters", [1], 1, excludes=["3 dimensions", "many"], gives=RANDOM)
PARAMETERS.option("2 parameters", "parameters", [2], 1, needs=["1 dimension"], gives=RANDOM)
PARAMETERS.option("parameters in many coordinates", "parameters", [2, 3, 4], 1, needs=["manufactured"],
                  gives=[*RANDOM, "hard"])

BOX = Group(none=4, excludes=["model"])
BOX.option("plain box", "box", ["-1:1", "0:2", "-2:2", "0:pi", "1:2", "-2:1", "0:2*pi", "-1:0"], 2)
BOX.option("wide box", "box", ["-7:7", "0:12", "-4:4", "-5:6"], 1)
BOX.option("small or distant box", "box", ["0:0.001", "100:101", "-0.01:0.03", "0:1000"], 0.4)


@BOX.feature("unequal sides", 2)
def _unequal_sides(case):
    starts = [case.number(-2, 1, 0, -1) for _ in range(case.dim)]
    case.options["box"] = ",".join(f"{a}:{a + case.number(0.5, 3, 1, 2):.4g}" for a in starts)


FACES = Group(excludes=["model"])


def _faces(name, weight, first, others, **relations):
    """One coordinate gets one of the `first` pairs, and the rest either that pair or some of the `others`."""
    def apply(case):
        faces = [case.pick(*others) for _ in range(case.dim)]
        faces[any_axis(case)] = pair = case.pick(*first)
        if pair in others and case.plain():
            faces = [{"NN": "Neumann", "DD": "Dirichlet"}.get(pair, pair) if case.plain() else pair]
        case.options["boundary"] = ",".join(faces)
        if "R" in "".join(case.problem.faces):
            h = case.number(0.1, 10, 1, 2)
            case.options["robin"] = case.pick(f"{h}", f"{h}", f"{h}*i+side", f"{h}*side", f"{h}/(1+side)", "1000")
    FACES.feature(name, weight, **relations)(apply)


FACES.tag("D faces", 6, gives=["D face"])
_faces("D and N faces", 5, ["DN", "ND"], ["DD", "DN", "ND", "NN"], gives=["D face", "N face", "flux face"])
_faces("N faces", 2, ["NN"], ["NN"], gives=["N face", "flux face", "galerkin only"])
_faces("D and R faces", 2, ["DR", "RD"], ["DD", "DR", "RD", "NR", "ND"], gives=["D face", "flux face", "galerkin only"])
_faces("R faces", 1.5, ["RR", "RN", "NR"], ["RR", "RN", "NR", "NN"], gives=["flux face", "galerkin only"])
_faces("periodic faces", 1, ["PP"], ["PP"], gives=["galerkin only"])
_faces("periodic and D faces", 1, ["PP"], ["DD", "DN", "RD"], needs=["several"], gives=["D face", "galerkin only"])
_faces("periodic and flux faces", 1, ["PP"], ["NN", "RN", "DN"], needs=["several"],
       gives=["flux face", "galerkin only"])

DIFFUSION = Group(none=6, excludes=["own diffusion"])
DIFFUSION.option("scalar diffusion", "diffusion", [0.5, 2, 1, 0.173, 20.7], 2, excludes=["model"])
DIFFUSION.option("diagonal diffusion", "diffusion", ["diag:1+i/d", "diag:1/i", "diag:0.37*(1+(i==1))"], 2)
DIFFUSION.option("tridiagonal diffusion", "diffusion", ["tridiag:2,-1", "tridiag:1,0.3", "tridiag:1.7,-0.41"], 2,
                 needs=["several"], excludes=["blocks"], gives=["coupled", "off the diagonal"])


@DIFFUSION.feature("diffusion from a file", 1, needs=["several"], excludes=["blocks"],
                   gives=["coupled", "off the diagonal"])
def _matrix_file(case):
    vector = np.array([case.number(-1, 1, 0, 1) for _ in range(case.dim)])
    matrix = np.eye(case.dim) + np.outer(vector, vector) * min(1, 2 / case.dim)
    case.files["a.txt"] = "".join(" ".join(f"{entry:.6g}" for entry in row) + "\n" for row in matrix)
    Path(case.folder, "a.txt").write_text(case.files["a.txt"])
    case.options["diffusion"] = "file:a.txt"


def formulas(group, option):
    """A decorator like group.feature, for functions that return the option's text."""
    def feature(name, weight=1, **relations):
        def register(function):
            group.feature(name, weight, **relations)(lambda case: case.options.update({option: str(function(case))}))
        return register
    return feature


def _distance(case, letter, name=None):
    """The distance to a face with this letter, and that face's axis."""
    axis, side = case.pick(*case.problem.faces_of(letter))
    x, end = name or f"x{axis + 1}", case.problem.box[axis][side]
    return (f"({text(end)}-{x})" if side else f"({x}-{text(end)})" if end else x), axis


WEIGHT = Group(none=14, excludes=["model"])
weight = formulas(WEIGHT, "weight")
weight("constant weight", 0.7)(lambda case: case.pick("2", "1", "1+i/d", "0.3"))
weight("smooth weight", 2)(lambda case: f"{case.number(0.3, 2, 1)}+{case.number(0.2, 2, 1)}*{each(case, smooth)}")
weight("jumping weight", 1.5, needs=["dense"])(lambda case: f"1+{case.number(-0.6, 3, 1)}*{each(case, rough)}")


@weight("vanishing weight", 2, needs=["N face"], excludes=["off the diagonal"],
        gives=["galerkin only", "no data", "degenerate"])
def _vanishing_weight(case):
    distance, axis = _distance(case, "N", "x")
    # The distance itself has a continuous spectrum, and a singular solution unless the load vanishes there too.
    shape = distance if "manufactured" in case.tags else f"sqrt({distance})"
    return shape if case.dim == 1 else f"where(i=={axis + 1},{shape},1)"


CONDUCTIVITY = Group(none=14, excludes=["model"])
conductivity = formulas(CONDUCTIVITY, "conductivity")
VARYING = dict(excludes=["blocks"], gives=["coupled"])


def _contrast(case):
    return case.number(0.2, 6, 1, 2, 9)


def _high_contrast(case):
    return f"1+{case.pick(99, 300, 1000, 10000)}*{product(case, case.pick(smooth, shapes.jump), 2)}"


conductivity("constant conductivity", 1, gives=["coupled"])(lambda case: case.number(0.1, 5, 1, 2))
conductivity("conductivity in one coordinate", 2, **VARYING)(lambda case: case.pick(
    f"1+{_contrast(case)}*{smooth(case, any_axis(case))}", f"exp({signed(case, any_axis(case))})"))
conductivity("product conductivity", 2, excludes=["blocks", "many"], gives=["coupled"])(lambda case: case.pick(
    f"prod(1+{each(case, smooth)})", f"exp(-sum({each(case, smooth)}))", f"prod(exp({each(case, signed)}))"))
conductivity("coupled conductivity", 2, needs=["several"], **VARYING)(lambda case: case.pick(
    f"1+{_contrast(case)}*{product(case, smooth, 2)}", f"1+sum({each(case, smooth)})/d",
    f"2+{product(case, signed, 2)}"))
conductivity("conductivity that does not separate", 1.5, needs=["2 dimensions"], excludes=["parameters"],
             gives=["coupled"])(lambda case: f"1+{case.number(0.5, 3, 1, 2)}*{shapes.joint(case, [0, 1])}")
conductivity("jumping conductivity", 3, needs=["dense"], **VARYING)(
    lambda case: f"1+{case.pick(_contrast(case), -0.5)}*{product(case, rough, case.pick(1, 2))}")
conductivity("conductivity on a region", 2, needs=["dense", "2 dimensions"], **VARYING)(
    lambda case: shapes.two_values(case, case.pick(1 + _contrast(case), 0.25), 1))
conductivity("high contrast", 0.5, needs=["dense"], excludes=["many", "3 dimensions", "eigen", "evolve"],
             gives=["coupled", "hard", "galerkin only"])(_high_contrast)
conductivity("high contrast on a line", 0.5, needs=["dense", "evolve", "1 dimension"], excludes=["parameters"],
             gives=["coupled", "hard"])(_high_contrast)


@conductivity("nearly vanishing conductivity", 2, needs=["dense", "1 dimension"],
              gives=["coupled", "very hard", "galerkin only"])
def _nearly_vanishing(case):
    well, least, at_breaks = shapes.tilted_well(case, 0, "x1")
    return f"{well}+{text(f'{(at_breaks - least) * case.pick(0.01, 0.1, 1) - least:.8g}')}"


@conductivity("Boltzmann conductivity", 1.5, needs=["dense", "solve", "D face"], excludes=["many", "3 dimensions"],
              gives=["coupled", "galerkin only", "no terms of order zero", "no data"])
def _boltzmann(case):
    """The weight of an exit time, whose contrast the manual calls free. The load gets the same factor."""
    wells = [f"{case.number(1, 8, 2, 5)}*((3*{unit(case, 0)}-{case.pick(1.5, 1.6)})^2-1)^2"]
    wells += [f"{case.number(0.5, 6, 1)}*(2*{unit(case, axis)}-1)^2" for axis in range(1, case.dim)]
    if case.problem.robin:
        case.options["boundary"] = ",".join(case.problem.faces[:case.dim]).replace("R", "N")
        del case.options["robin"]
    return f"exp(-{'-'.join(wells)})"


@conductivity("conductivity that vanishes at a face", 6, needs=["eigen", "N face", "1 dimension"],
              excludes=["degenerate"], gives=["coupled", "degenerate"])
def _vanishing_conductivity(case):
    distance, axis = _distance(case, "N")
    t = unit(case, axis)
    return f"4*{t}*(1-{t})" if case.problem.faces[axis] == "NN" and case.plain() else distance


@conductivity("conductivity that vanishes at an R face", 3, needs=["dense", "1 dimension"],
              excludes=["degenerate", "parameters", "periodic faces", "D faces", "D and N faces", "N faces"],
              gives=["coupled", "no terms of order zero", "no data"])
def _vanishing_at_spring(case):
    case.options["robin"] = case.pick("1", "100")
    return _distance(case, "R")[0]


@conductivity("random conductivity", 20, needs=["parameters"], gives=["coupled"])
def _random_conductivity(case):
    count, axis = case.problem.parameters, any_axis(case)
    t, share = unit(case, axis), case.number(0.1, 0.9, 0.5, 0.9)
    choices = [f"1+{share}*p1", f"1+{share}*p{count}*{smooth(case, axis)}", f"exp({share}*p1)",
               f"2+series(p*sin(2*k*pi*{t})/k^2)"]
    if "dense" in case.tags:
        at = shapes.place(case, axis)
        choices += 2 * [f"1+{share}*p1*(x{axis + 1}<{at})+{share}*p{count}*(x{axis + 1}>={at})",
                        f"where(x{axis + 1}<{at},2^p1,2^(-p{count}))",
                        f"2^(p1*(x{axis + 1}<{at})+p{count}*(x{axis + 1}>={at}))"]
    return case.pick(*choices)


def _size(case):
    """The size of a term of order zero that matters beside the diffusion."""
    problem = case.problem
    stiffness = np.mean([problem.diffusion[i, i] / (b - a) ** 2 for i, (a, b) in enumerate(problem.box[:case.dim])])
    scale = 10.0 ** round(np.log10(stiffness) / 2) if 0.05 < stiffness < 30 else float(f"{stiffness:.0e}")
    return float(f"{scale * case.number(0.5, 40, 1, 1, 10):.3g}")


def _negative_size(case):
    """For `solve`, mostly one that leaves the operator provably definite. Now and then one that may not."""
    if case.command == "evolve":
        return _size(case)
    room = spectrum.room_for_negative_terms(case.problem) if case.command == "solve" else 0
    if room <= 0 or ("dense" in case.tags and case.random.random() < 0.1):
        return _size(case) if "dense" in case.tags else 0
    return case.pick(*[size for size in (1, 1, 2, 5, 10) if size < room], float(f"{room * case.number(0.1, 0.9):.2g}"))


ORDER_ZERO = ["model", "no terms of order zero"]
REACTION = Group(none=6, excludes=["no terms of order zero"])
reaction = formulas(REACTION, "reaction")
reaction("positive reaction", 3)(_size)
reaction("zero or tiny reaction", 0.5, needs=["D face"])(lambda case: case.pick("0", "1e-9"))
reaction("negative reaction", 3, needs=["D face"])(lambda case: -_negative_size(case))

POTENTIAL = Group(none=11, excludes=ORDER_ZERO)
potential = formulas(POTENTIAL, "potential")
potential("constant potential", 0.5)(lambda case: case.pick(f"{_size(case)}", f"{_size(case)}*i", "0"))
potential("smooth potential", 2)(lambda case: f"{_size(case)}*{case.pick('', 'i*')}{each(case, smooth)}")
potential("jumping potential", 1.5)(lambda case: f"{_size(case)}*{each(case, rough)}")
potential("negative well", 2)(lambda case: f"-{_negative_size(case) / case.dim:.3g}*"
                                           f"{each(case, case.pick(smooth, rough))}")
potential("sech", 0.4)(lambda case: f"{_size(case)}*" + each(case, lambda *line: f"sech(3*{unit(*line)}-1)^2"))
potential("tilted well", 1.5)(lambda case: f"{_size(case)}*" + each(
    case, lambda *line: "({}-{})".format(*(lambda well, least, _: (well, text(
        f"{least - 0.01:.3f}" if case.command == "solve" else 0)))(*shapes.tilted_well(*line)))))
potential("tilted oscillator", 4, needs=["wide box", "D face"])(
    lambda case: f"{case.pick('', '0.5*')}x^2+{text(case.number(-0.5, 0.5, 0.1, -0.1))}*x")


potential("integrable pole", 1, needs=["1 dimension"], excludes=["degenerate", "periodic faces"],
          gives=["galerkin only", "hard"])(
    lambda case: f"{_size(case)}*" + case.pick("{0}^-0.25", "(-log({0}))", "sin({0})/{0}").format(unit(case, 0, "x")))


@potential("weak pole without an integral", 0.7, needs=["dense", "1 dimension"], excludes=["degenerate"],
           gives=["galerkin only"])
def _weak_pole(case):
    return f"{_size(case) * case.pick(1e-3, 1e-5, 1e-8):.3g}/abs(x-{shapes.place(case, 0)})"


@potential("steep wall", 1.5, needs=["dense", "1 dimension", "D face"], excludes=["degenerate"],
           gives=["galerkin only", "no data", "hard"])
def _steep_wall(case):
    """It spans more digits than a double has."""
    distance, _ = _distance(case, "D", "x")
    lower, upper = case.problem.box[0]
    t = f"({distance}/{text(upper - lower)})"
    power = case.pick(4, 12) if case.command == "eigen" else 4  # the manual limits that of `solve`
    return f"{_size(case)}*" + case.pick(f"exp({case.number(60, 100, 80)}*(0.6-{t}))", f"(0.3/{t})^{power}",
                                         f"2/cos(pi*(1-{t})/2)^2")


@potential("pole", 2.5, needs=["dense", "D face"], gives=["galerkin only", "no data", "hard"])
def _pole(case):
    distance, axis = _distance(case, "D", "x")
    case.pole = distance.replace("x", f"x{axis + 1}")
    a = case.problem.diffusion[axis, axis]
    pole = f"{a * case.number(1, 6, 2, 6):.3g}/{distance}^2"
    if case.pick(0, 1, 1):
        size = _negative_size(case) if case.command == "solve" else 5 * _size(case)
        pole += case.pick(f"-{size}", f"-{size}*{smooth(case, axis, 'x')}", f"-{(size * a) ** 0.5:.2g}/{distance}")
    return pole if case.dim == 1 else f"where(i=={axis + 1},{pole},0)"


@potential("attractive pole", 4, needs=["dense", "D face"], gives=["coupled", "galerkin only", "no data", "hard"])
def _attractive_pole(case):
    """For `solve` it is weak enough to leave the operator definite, unless another feature has used up the room."""
    distance, axis = _distance(case, "D", "x")
    lower, upper = case.problem.box[axis]
    length, t = text(float(f"{upper - lower:.4g}")), f"({distance}/{upper - lower:.4g})"
    strength = case.number(0.5, 40, 1, 10) if case.command == "eigen" else case.number(0.05, 0.5, 0.5)
    charge = f"{strength * case.problem.diffusion[axis, axis] / (upper - lower):.3g}"
    pole = case.pick(f"-{charge}/{distance}", f"-{charge}/{distance}", f"-{charge}*exp(-2*{t})/{distance}",
                     f"-{charge}/({length}*sin({t}))", f"-{charge}/({length}*(exp({t})-1))",
                     f"{_size(case)}*{smooth(case, axis, 'x')}-{charge}*{distance}^-1")
    return pole if case.dim == 1 else f"where(i=={axis + 1},{pole},0)"


INTERACTION = Group(none=14, excludes=ORDER_ZERO)
interaction = formulas(INTERACTION, "interaction")
COUPLING = dict(needs=["several"], excludes=["lines"], gives=["coupled"])
interaction("interaction in one coordinate", 1, gives=["coupled"])(
    lambda case: f"{_size(case)}*{smooth(case, any_axis(case))}")
interaction("product interaction", 2.5, **COUPLING)(lambda case: f"{_size(case)}*{product(case, smooth, 2)}")
interaction("jumping interaction", 1, **COUPLING)(lambda case: f"{_size(case)}*{product(case, rough, 2)}")
interaction("interaction on a region", 1.5, needs=["dense", "2 dimensions"], gives=["coupled"])(lambda case: case.pick(
    shapes.two_values(case, _size(case), _size(case)), f"-{_negative_size(case)}*{shapes.region(case)}",
    f"{_size(case)}*{shapes.region(case)}+{_size(case)}*{shapes.region(case)}"))
interaction("negative interaction", 2, **COUPLING)(
    lambda case: f"{case.pick('', '-')}{_negative_size(case)}*{product(case, signed, 2)}")
interaction("interaction that does not separate", 1.5, needs=["2 dimensions"], excludes=["parameters"],
            gives=["coupled"])(lambda case: f"{_size(case)}*{shapes.joint(case, [0, 1])}")
interaction("interaction in three coordinates", 2, needs=["3 dimensions"], gives=["coupled", "hard"])(
    lambda case: f"{_size(case)}*{product(case, smooth, 3)}")
interaction("random interaction", 8, needs=["parameters"])(
    lambda case: f"{_size(case)}*{case.pick('(1+p1)', 'p1^2', 'exp(p1)')}*{smooth(case, any_axis(case))}")


@interaction("chain, ring or pairs", 3, needs=["several"], excludes=["blocks"], gives=["coupled"])
def _chain(case):
    reach = max(abs(end) for side in case.problem.box[:case.dim] for end in side)
    s, t = (name if reach == 1 else f"({name}/{reach:.2g})" for name in ("xi", "xj"))
    pair = case.pick(f"({s}-{t})^2", f"({s}-{t})^2", f"({s}*{t})^2", f"(1-cos({s}-{t}))", f"({s}+{t})^2/(i+j)")
    return f"{_size(case)}*{case.pick('chain', 'chain', 'ring' if case.dim > 2 else 'chain', 'pairs')}({pair})"


@interaction("barely negative interaction", 3, needs=["eigen", "2 dimensions"], gives=["coupled", "hard"])
def _barely_negative(case):
    """It is positive on the dyadic points beside its minimum, and so large that the dip holds the lowest state."""
    first, second = case.pick((0, 1), (1, 0))
    well, least, at_breaks = shapes.tilted_well(case, first, f"x{first + 1}")
    offset = text(f"{0.2 * (at_breaks - least) - at_breaks:.6g}")
    return f"{_size(case) * case.pick(1, 100, 10000):.3g}*({well}+{offset})*{unit(case, second)}"


CAPACITY = Group(none=12, excludes=["solve", "model", "blocks"])
CAPACITY.tag("no capacity", 24, needs=["evolve", "several"])  # such evolutions are the most costly draws
capacity = formulas(CAPACITY, "capacity")
capacity("constant capacity", 0.5)(lambda case: case.pick(2, 3, 1, 1e-6, case.number(0.1, 500)))
capacity("capacity in one coordinate", 1.5)(lambda case: case.pick(
    f"1+{_contrast(case)}*{smooth(case, any_axis(case))}", f"exp({case.pick(1, 4)}*{signed(case, any_axis(case))})"))
capacity("product capacity", 1)(lambda case: case.pick(
    f"prod(1+{each(case, smooth)})", f"exp(-{case.pick(1, 5)}*sum({each(case, smooth)}))"))
capacity("coupled capacity", 1.5, needs=["several"], gives=["hard"])(lambda case: case.pick(
    f"1+{_contrast(case)}*{product(case, smooth, 2)}", f"0.1+sum({each(case, smooth)})",
    f"2+{product(case, signed, 2)}"))
capacity("capacity that does not separate", 1, needs=["2 dimensions"], gives=["hard"])(
    lambda case: f"1+{case.number(0.5, 3, 1, 2)}*{shapes.joint(case, [0, 1])}")
capacity("jumping capacity", 1.5, gives=["hard"])(
    lambda case: f"1+{case.pick(_contrast(case), -0.5, 50)}*{product(case, rough, case.pick(1, 2))}")
capacity("capacity that vanishes at a face", 4, needs=["N face"], gives=["hard"])(
    lambda case: _distance(case, "N")[0] + case.pick("", "", "^2", f"*(1+{smooth(case, any_axis(case))})"))
capacity("capacity that is not positive", 0.3)(
    lambda case: f"{unit(case, any_axis(case))}-{case.pick(0.5, 0.01, 1e-6)}")


@capacity("capacity like the conductivity", 2)
def _like_conductivity(case):
    """Without other terms it separates in the weighted product."""
    k = case.options.setdefault("conductivity", f"prod(exp(-{case.number(1, 6, 2)}*{each(case, smooth)}))")
    for name in ("reaction", "potential", "interaction") * (case.pick(0, 1, 1) and not case.tags & {
            "weak pole without an integral"}):
        case.options.pop(name, None)
    return case.pick(k, f"3*({k})")


ANCHOR = Group(needs=["parameters", "solve"], excludes=["D face"])


@ANCHOR.feature("parameters without a D face")
def _anchor(case):
    """The manual refuses parameters in a problem that fixes u only up to a constant."""
    if case.problem.singular:
        case.options["reaction"] = str(_size(case))


GROUPS = [TRUTH, DIMENSION, PARAMETERS, BOX, FACES, DIFFUSION, WEIGHT, CONDUCTIVITY, REACTION, POTENTIAL, INTERACTION,
          CAPACITY, ANCHOR]
