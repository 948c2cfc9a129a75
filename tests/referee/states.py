"""Checks what a run states about its stored eigenfunctions: their assignments, and the matrices of quantities."""

import numpy as np

from . import dense, line, products, tensor
from .checks import Finding
from .problem import Integral, integrals

LISTED_WEIGHT, MOST_LISTED = 0.02, 8
WEIGHT_SLACK = 3e-3
LINE_LEVEL = 3
DISTINCT = 0.02  # of the mean spacing; a line's levels that are closer have no states of their own
MATRIX_SLACK = 1e-3  # of the quantity's size


def _line_states(problem, axis, count):
    """The lowest eigenfunctions of the terms in this axis alone, and which of them are distinct."""
    space = dense.Discretisation(problem, [(c, term) for c, term in problem.form if term.keys() == {axis}], LINE_LEVEL,
                                 [axis])
    stiffness, mass = (sum(part[0] for part in space.restrict(space.assemble(form)))
                       for form in (space.form, [(1.0, {})]))
    values, vectors = dense.eigenpairs(stiffness, mass, space.stiffness())
    gaps = np.diff(values[:count + 3], prepend=-np.inf)
    basis = space.bases[axis]
    functions = basis._replace(legendre=basis.legendre[:, :, space.free[axis]]).combined(vectors[:, :count])
    return functions, np.minimum(gaps[:-1], gaps[1:]) > DISTINCT * gaps[1:].mean()


def _assignment_lists(problem, stated):
    """What needs no truth."""
    for k, eigenvalue in enumerate(stated["eigenvalues"]):
        listed = eigenvalue.get("assignment", [])
        weights, numbers = ([product[key] for product in listed] for key in ("weight", "quantum_numbers"))
        if not listed and stated["status"] == "interrupted":
            continue
        if not (0 < len(set(map(tuple, numbers))) == len(listed) <= MOST_LISTED
                and all(len(own) == problem.dim and min(own) >= 0 for own in numbers)
                and weights == sorted(weights, reverse=True) and sum(weights) <= 1 + 1e-6
                and weights[0] >= 0 and all(weight >= LISTED_WEIGHT for weight in weights[1:])):
            yield Finding("false: assignment", f"state {k + 1} has {listed}")


def _assignment_weights(problem, families, stated):
    """Each product that some state lists is tried on all states, so a heavy one that is left out shows too."""
    listed = [{tuple(product["quantum_numbers"]): product["weight"] for product in eigenvalue.get("assignment", [])}
              for eigenvalue in stated["eigenvalues"]]
    if not (tried := sorted(set().union(*listed))):
        return
    numbers = np.array(tried)
    overlaps, judged = [{} for _ in families], True
    for axis in problem.axes:
        functions, distinct = _line_states(problem, axis, numbers[:, axis].max() + 1)
        judged = judged & distinct[numbers[:, axis]]
        rule = line.Rule([functions.breaks, *(family.leaves[axis].breaks for family in families)])
        tests = rule.sample(functions)[:, numbers[:, axis]]
        for own, family in zip(overlaps, families):
            own[axis] = rule.matrix(Integral(), tests, rule.sample(family.leaves[axis]))
    weights = np.hstack([family.contract(own) for own, family in zip(overlaps, families)]) ** 2
    for k, own in enumerate(listed):
        for product, true in ((tried[n], weights[n, k]) for n in np.flatnonzero(judged)):
            is_missing = product not in own and len(own) < MOST_LISTED and true > LISTED_WEIGHT + WEIGHT_SLACK
            if is_missing or abs(own.get(product, true) - true) > WEIGHT_SLACK:
                yield Finding("false: assignment", f"state {k + 1} has {own}, but the weight of {product} is {true}")


def _matrices(problem, states, stated):
    """Against the stored states, since no bound is stated for those."""
    count = len(stated["eigenvalues"])
    for text, matrix in zip(problem.options.get("quantity", []), stated.get("matrices", [])):
        terms = problem.separate(problem.parse(text)) or [(0.0, {})]
        true = states.terms(integrals(products.multiply(terms, problem.separate(problem.capacity))))
        true = true.sum(0)[:count, :count]
        slack = MATRIX_SLACK * (abs(true).max() + abs(products.sample(terms, problem.random_points(200))).mean())
        if np.shape(matrix["values"]) != true.shape or not abs(matrix["values"] - true).max() <= slack:
            yield Finding("false: matrix", f"{text}: stated {matrix['values'][0]}, true {true[0].tolist()} in row 1")


def check(problem, families, stated, has_plain_lines):
    """With `has_plain_lines`, it is beyond doubt which terms are in single coordinates."""
    if problem.quantities:
        rules = problem.rules(problem.breaks(sum(problem.quantities.values(), [])), *families)
        yield from _matrices(problem, tensor.States(families, rules), stated)
    yield from (malformed := list(_assignment_lists(problem, stated)))
    if has_plain_lines and not malformed and "well" not in problem.options:
        yield from _assignment_weights(problem, families, stated)
