"""The data that make a chosen function the solution, and that function as a Tensor."""

import numpy as np

from . import formula, products, tensor
from .problem import integrals

VANISHING = 1e-13  # data that are this small beside the function are left out


def _vanishes(problem, tree, beside):
    return abs(problem.sample(tree, 64)).max() <= VANISHING * abs(problem.sample(beside, 64)).max()


def data_for(problem, text):
    """The options --rhs, --dirichlet, --neumann and --initial.

    The function, k and the weights must be smooth, and the drift continuous.
    """
    u, names, space = problem.parse(text), problem.names, range(problem.dim)
    slopes = [formula.differentiate(u, names[j]) for j in space]
    fluxes = [[formula.product([float(problem.diffusion[i, j]), problem.conductivity, problem.weights[i],
                                problem.weights[j], slopes[j]]) for j in space] for i in space]
    for i in space:
        fluxes[i].append(formula.product([-1.0, problem.drift[i], u]))
    divergence = formula.total(formula.differentiate(flux, names[i]) for i in space for flux in fluxes[i])
    others = formula.total(formula.make("*", *pair) for pair in [
        (problem.order_zero, u), (problem.capacity, formula.differentiate(u, "t")), *zip(problem.convection, slopes)])
    options = {"rhs": formula.write(formula.make("-", others, divergence))}
    if problem.until:
        options["initial"] = formula.write(formula.substitute(u, {"t": 0.0}))

    def on_face(tree, i, side):
        return formula.substitute(tree, {names[i]: problem.box[i][side]})

    if not all(_vanishes(problem, on_face(u, *face), u) for face in problem.faces_of("D")):
        options["dirichlet"] = text
    conditions = []
    for i, side in problem.faces_of("NR"):
        flux = formula.make("+", formula.make("*", 2.0 * side - 1, formula.total(fluxes[i])),
                            formula.make("*", problem.robin.get((i, side), 0.0), u))
        if not _vanishes(problem, on_face(flux, i, side), flux):
            conditions.append(f"(i=={i + 1})*(side=={side})*({formula.write(on_face(flux, i, side))})")
    if conditions:
        options["neumann"] = "+".join(conditions)
    return options


def solution(problem, text, tree):
    """The function, less its mean over the box if the equation leaves that open."""
    terms = problem.separate(problem.parse(text))
    breaks = problem.breaks(integrals(terms))
    if problem.singular:
        rules = problem.rules(breaks)
        mean = sum(c * np.prod([np.average(rules[axis].values(factors), weights=rules[axis].weights)
                                for axis, factors in term.items()]) for c, term in terms)
        terms = terms + [(-mean, {})] if any(term for _, term in terms) else []
    return tensor.from_products(terms, tree, breaks)


def balance(problem):
    """The constant to subtract from f, so that the integrals of f and of the fluxes add up to 0."""
    tree = 0
    for axis in problem.axes[1:]:
        tree = (tree, axis)
    breaks = problem.breaks(problem.load)
    one = tensor.from_products([(1.0, {})], tree, breaks).sampled(problem.rules(breaks))
    mean = one.functional(problem.load) / one.functional([(1.0, {})])
    size = np.abs(products.sample(problem.separate(problem.option("rhs", "1")), problem.random_points(100))).max()
    is_tiny = 0 < size < 1e-6 and abs(mean) > 1e-3 * size and len(problem.load) == 1  # and is no rounding noise
    return float(f"{mean:.15g}") if abs(mean) > VANISHING or is_tiny else 0.0
