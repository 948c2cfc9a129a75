"""Formulas as sums of products of functions of one coordinate.

A sum is a list of (coefficient, {axis: factors}). The factors are a tuple to multiply: trees in `x`, or Fits.
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev

from . import formula

FIT_POINTS = {2: (24, 48, 96, 192), 3: (16, 32, 64)}  # Chebyshev points on each axis, by the number of axes
FIT_ACCURACY = 1e-13


class Unjudged(Exception):
    """The referee cannot compute the truth for this problem."""


class Fit:
    """A Chebyshev series on an interval."""

    def __init__(self, coefficients, interval):
        self.series = chebyshev.Chebyshev(coefficients, domain=interval)
        self.last = None, None

    def values(self, x):
        """A Fit is a factor of many terms, which ask for the same points in turn."""
        if self.last[0] is not x:
            self.last = x, self.series(x)
        return self.last[1]


def values(factors, x):
    result = np.ones_like(x)
    with np.errstate(all="ignore"):
        for factor in factors:
            result = result * (factor.values(x) if isinstance(factor, Fit) else formula.evaluate(factor, {"x": x}))
    return result


def sample(terms, points):
    """The values of a sum at points of the shape (n, axes)."""
    return sum((c * math.prod(values(factors, points[:, axis]) for axis, factors in term.items())
                for c, term in terms), np.zeros(len(points)))


def scale(terms, factor):
    return [(factor * c, term) for c, term in terms if factor]


def multiply(first, second):
    return [(c * e, {axis: s.get(axis, ()) + t.get(axis, ()) for axis in {*s, *t}})
            for c, s in first for e, t in second]


def separate(tree, names, box):
    """The sum of products of a tree in the variables `names`. What does not separate is interpolated on the box."""
    used = formula.variables(tree)
    if not used:
        return [(tree, {})] if tree else []
    if len(used) == 1:
        return [(1.0, {names.index(name): (formula.substitute(tree, {name: "x"}),) for name in used})]
    operation, first, last = tree[0], tree[1], tree[-1]

    def part(subtree):
        return separate(subtree, names, box)

    if operation in "+-":
        return part(first) + scale(part(last), -1.0 if operation == "-" else 1.0)
    if operation == "*":
        return multiply(part(first), part(last))
    if operation == "/" and first != 1.0:
        return multiply(part(first), part(formula.make("/", 1.0, last)))
    if operation == "^" and last in (2.0, 3.0, 4.0):
        return multiply(part(first), part(formula.make("^", first, last - 1)))
    if operation == "where":
        return _by_cases(tree, names, box) or part(formula.parse("a*b+(1-a)*c", dict(zip("abc", tree[1:]))))
    if operation == "exp" and all(len(term) <= 1 and all(not isinstance(f, Fit) for fs in term.values() for f in fs)
                                  for _, term in part(first)):
        result = [(1.0, {})]
        for c, term in part(first):
            factor = {axis: (("exp", formula.product([c, *factors])),) for axis, factors in term.items()}
            result = multiply(result, [(1.0 if term else math.exp(c), factor)])
        return result
    if operation == "exp" and isinstance(first, tuple) and first[0] == "log":
        return part(first[1])
    if operation == "exp" and len(used) > 2 and len(groups := _by_variables(first)) > 1:
        return functools.reduce(lambda terms, group: _without_tiny(multiply(terms, part(formula.make("exp", group)))),
                                groups, [(1.0, {})])
    if cases := _by_cases(tree, names, box):
        return cases
    return _interpolate(tree, sorted(names.index(name) for name in used), names, box)


def _addends(tree, factor=1.0):
    if isinstance(tree, tuple) and tree[0] in ("+", "-"):
        return _addends(tree[1], factor) + _addends(tree[2], -factor if tree[0] == "-" else factor)
    if isinstance(tree, tuple) and tree[0] == "*" and isinstance(tree[1], float):
        return _addends(tree[2], factor * tree[1])
    return [formula.make("*", factor, tree)]


def _by_variables(tree):
    """The parts of a sum that have the same variables."""
    groups = {}
    for addend in _addends(tree):
        groups.setdefault(frozenset(formula.variables(addend)), []).append(addend)
    return [formula.total(group) for group in groups.values()]


def _without_tiny(terms):
    """Leaves out the products of Fits that are below the accuracy of a fit."""
    sizes = [math.prod(abs(factor.series.coef).sum() for factors in term.values() for factor in factors
                       if isinstance(factor, Fit)) for _, term in terms]
    least = FIT_ACCURACY * max(sizes)
    return [term for term, size in zip(terms, sizes) if size > least]


def _by_cases(tree, names, box):
    """Splits a tree at its first condition in one coordinate, if it has any. Zeros of factors are left out."""
    def plain(node):
        if not isinstance(node, tuple):
            return node
        operation, first, last = node[0], node[1], node[-1]
        if operation == "<" and isinstance(first, tuple) and first[0] == "max":
            return formula.product(formula.make("<", operand, last) for operand in first[1:])
        if operation == ">" and last == 0.0 and isinstance(first, tuple) and first[0] == "*":
            return formula.make("==", *(formula.make(">", operand, 0.0) for operand in first[1:]))
        return formula.make(operation, *map(plain, node[1:]))

    tree = plain(tree)
    conditions = [part for part in formula.subtrees(tree)
                  if isinstance(part, tuple) and part[0] in formula.COMPARISONS and len(formula.variables(part)) == 1]
    if not conditions:
        return None
    condition = min(conditions, key=lambda part: names.index(*formula.variables(part)))
    return [term for value, factor in ((1.0, condition), (0.0, formula.make("-", 1.0, condition)))
            for term in multiply(separate(factor, names, box),
                                 separate(formula.replace(tree, condition, value), names, box))]


def _interpolate(tree, axes, names, box):
    for count in FIT_POINTS.get(len(axes), ()):
        nodes = chebyshev.chebpts1(count)
        grid = np.meshgrid(*(box[a][0] + (box[a][1] - box[a][0]) * (nodes + 1) / 2 for a in axes), indexing="ij")
        series = formula.evaluate(tree, {names[axis]: x for axis, x in zip(axes, grid)})
        transform = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        for _ in axes:
            series = np.tensordot(series, transform, (0, 1))
        cutoff = FIT_ACCURACY * np.linalg.norm(series)
        if all(abs(series.take([-2, -1], axis)).max() <= cutoff for axis in range(len(axes))):
            return _split(series, axes, box, cutoff)
    raise Unjudged(f"no sum of products for {formula.write(tree)}")


def _split(series, axes, box, cutoff):
    if len(axes) == 1:
        return [(1.0, {axes[0]: (Fit(series, box[axes[0]]),)})]
    left, sizes, right = np.linalg.svd(series.reshape(len(series), -1), full_matrices=False)
    return [term for k in np.flatnonzero(sizes > cutoff)
            for term in multiply(_split(left[:, k], axes[:1], box, cutoff),
                                 _split(sizes[k] * right[k].reshape(series.shape[1:]), axes[1:], box, cutoff))]
