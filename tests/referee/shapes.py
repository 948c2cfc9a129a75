"""Texts of random functions. Half of them are plain: constants, lines, and zeros or minima on dyadic points."""

import numpy as np

from . import formula


def text(number):
    return formula.write(float(number), above=0)


def unit(case, axis, name=None):
    """The coordinate, scaled to [0, 1]."""
    lower, upper = case.problem.box[axis]
    tree = formula.make("/", formula.make("-", name or case.problem.names[axis], lower), upper - lower)
    return formula.write(tree, above=4)


def place(case, axis):
    """A number inside the coordinate's interval."""
    lower, upper = case.problem.box[axis]
    return text(f"{lower + (upper - lower) * case.number(0.15, 0.85, 0.5, 0.5, 0.25, 0.75):.6g}")


def some_axes(case, count):
    return sorted(case.random.sample(range(case.dim), min(count, case.dim)))


def any_axis(case):
    return case.random.randrange(case.dim)


def smooth(case, axis, name=None, periodic=None):
    """A function of one coordinate with values in [0, 1]. Manufactured problems get periodic ones where needed."""
    t = unit(case, axis, name)
    if case.problem.faces[axis] == "PP" and ("manufactured" in case.tags if periodic is None else periodic):
        return case.pick(f"sin(pi*{t})^2", f"(0.5+0.5*cos(2*pi*{t}+{case.number(0, 3)}))", f"exp(sin(2*pi*{t})-1)")
    if case.plain():
        return case.pick(t, t, f"(1-{t})", f"{t}^2", f"(2*{t}-1)^2", f"(4*{t}*(1-{t}))", f"sin(pi*{t})")
    a, c = case.number(1, 4), case.number(0.1, 0.9)
    return case.pick(f"sin({a}*{t}+{c})^2", f"exp(-{a}*{t})", f"exp(-{a}*(2*{t}-{c})^2)", f"(1/(1+{a}*{t}^2))",
                     f"(0.5+0.5*tanh({a}*({t}-{c})))", f"({t}-{c})^2", f"log(1+{c}*{t})", f"(sqrt({c}+{t})/1.4)",
                     f"erf({a}*{t})", f"(atan({a}*{t})/1.5)", f"(cosh({t}-{c})/1.5)")


def jump(case, axis, name=None):
    """0 on one side of a point, and 1 on the other."""
    x, at = name or case.problem.names[axis], place(case, axis)
    return case.pick(f"({x}<{at})", f"({x}>={at})", f"({x}>{at})", f"({x}<={at})", f"heaviside({x}-{at})",
                     f"where({x}<{at},0,1)", f"(0.5+0.5*sign({x}-{at}))")


def region(case):
    """A condition in two coordinates that holds on a block, outside one, or on a checkerboard."""
    axes = some_axes(case, 2)
    (x, y), (a, b) = (case.problem.names[axis] for axis in axes), (place(case, axis) for axis in axes)
    s, t = (unit(case, axis) for axis in axes)
    return case.pick(f"({x}<{a} and {y}>={b})", f"({x}>{a} or {y}<{b})", f"(not ({s}>0.25 and {s}<0.75 and {y}<{b}))",
                     f"(max(abs({s}-0.5),abs({t}-0.5))<{case.number(0.1, 0.4, 0.25)})", f"(({x}<{a})==({y}<{b}))",
                     f"(({x}-{a})*({y}-{b})>0)", f"(({x}<{a})+({y}<{b})>1.5)")


def two_values(case, inside, outside):
    """A function with one positive value on a region, and another around it."""
    where, ratio = region(case), float(f"{inside / outside:.3g}")
    return case.pick(f"where({where},{inside},{outside})", f"{outside}*{ratio}^{where}",
                     f"{outside}/(1+{text(f'{1 / ratio - 1:.3g}')}*{where})",
                     f"where({where},{inside},where({region(case)},{(inside + outside) / 2:.3g},{outside}))")


def kink(case, axis, name=None):
    t, c = unit(case, axis, name), case.number(0.15, 0.85, 0.5, 0.25)
    return case.pick(f"abs({t}-{c})", f"max({t}-{c},0)", f"min({t},{c})")


def rough(case, axis, name=None):
    return case.pick(jump, jump, kink)(case, axis, name)


def signed(case, axis, name=None):
    """A smooth function with values in [-1, 1]."""
    return case.pick("{}", "(2*{}-1)").format(smooth(case, axis, name))


def product(case, shape, count):
    return "*".join(shape(case, axis) for axis in some_axes(case, count))


def each(case, shape, neutral=0):
    """A formula in x and i: the same for all coordinates if they are alike, or else for up to three of them."""
    problem = case.problem
    if len({(problem.box[i], problem.faces[i] == "PP") for i in range(case.dim)}) == 1 and case.pick(0, 1, 1):
        return shape(case, 0, "x")
    result = str(neutral)
    for axis in some_axes(case, case.pick(1, 2, 3)):
        result = f"where(i=={axis + 1},{shape(case, axis, 'x')},{result})"
    return result


def joint(case, axes):
    """A smooth function of two or three coordinates with values in [0, 1], which is no short sum of products."""
    t = [smooth(case, axis) if case.problem.faces[axis] == "PP" else unit(case, axis) for axis in axes]
    a = case.number(0.5, 3, 1, 2, 3) if len(axes) == 2 else case.number(0.3, 1, 1)
    if len(axes) == 2 and case.pick(0, 1):
        return f"(0.5+0.5*sin({case.number(1, 6, 3, 'pi', 4)}*{t[0]}*{t[1]}))"
    if len(axes) == 2 and case.pick(0, 1, 1):
        return case.pick(f"(1/(1+{t[0]}+{a}*{t[1]}))", f"exp(-{a}*({t[0]}-{t[1]})^2)", f"cos({t[0]}-{t[1]})",
                         f"(1/sqrt(1+{a}*({t[0]}-{t[1]})^2))")
    return case.pick("(0.5+0.5*sin({}))", "exp(-{})").format("*".join([str(a), *t]))


def tilted_well(case, axis, name=None):
    """A square that vanishes at dyadic points, plus a line. Returns it, its least value, and that at those points."""
    t = unit(case, axis, name or "x")
    square, zeros = case.pick((f"((4*{t}-2)^2-1)^2", (0.25, 0.75)), (f"(4*{t}-2)^2", (0.5,)), (f"(4*{t}-1)^2", (0.25,)))
    slope = case.number(0.3, 2, 1, 2) * case.pick(1, -1)
    well = f"({square}+{text(slope)}*{t})"
    lower, upper = case.problem.box[axis]
    values = formula.evaluate(formula.parse(well), {name or "x": np.linspace(lower, upper, 20001)})
    return well, values.min(), min(slope * zero for zero in zeros)


def clock(case):
    """The time, scaled to [0, 1]."""
    return f"(t/{text(case.problem.until)})"


def history(case):
    """A smooth function of the time with values in [1/3, 3]."""
    s, a = clock(case), case.number(0.2, 1, 1)
    return case.pick(f"(1+{s})", f"exp(-{a}*{s})", f"exp({a}*{s})", f"(1+0.5*sin({case.number(1, 9, '2*pi')}*{s}))",
                     f"(1/(1+{a}*{s}))", f"(1-0.5*{s}^2)")


def ramp(case):
    """A smooth function of the time that is 0 only at the start."""
    s = clock(case)
    return case.pick(s, f"{s}^2", f"sin(2*{s})", f"(1-exp(-{case.number(1, 8, 1)}*{s}))")


def switch(case):
    """A function of the time in [0, 1] that jumps or kinks."""
    at = case.number(0.2, 0.8, 0.5, 0.25)
    time = text(f"{at * case.problem.until:.6g}")
    return case.pick(f"(t<{time})", f"(t>={time})", f"min({clock(case)},{at})", f"abs({clock(case)}-{at})")
