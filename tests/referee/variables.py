"""Quantities as random variables: their moments and Sobol indices, and the functionals of fluxes and face means."""

import math
from typing import NamedTuple

import numpy as np

from . import formula, tensor
from .problem import Integral, integrals

INDEPENDENT = 1e-13  # the least singular value of normalised functions of a parameter that counts


class Moments(NamedTuple):
    mean: float
    deviation: float
    first: list  # for each parameter, the variance that it explains alone
    total: list  # and that which is left if all others are known


def _frame(parts, axis):
    """Orthonormal samples that start with the constant, and span all that the parts have in this parameter."""
    rule = parts[0][0].rules[axis]
    columns = np.hstack([rule.values(factors)[:, None] * u.tensor.leaves[axis][:len(rule.x)] for u, terms in parts
                         for factors in {term.get(axis, Integral()).factors for _, term in terms}])
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    vectors, sizes, _ = np.linalg.svd(columns - np.outer(rule.roots, rule.roots @ columns), full_matrices=False)
    return np.linalg.qr(np.column_stack([rule.roots, vectors[:, sizes > INDEPENDENT]]))[0]


def _coefficients(u, terms, frames):
    def leaf(axis):
        rule, samples = u.rules[axis], u.tensor.leaves[axis]
        parts = [term.get(axis, Integral()) for _, term in terms]
        known = {part: (frames[axis].T * rule.values(part.factors)) @ samples[:len(rule.x)] if axis in frames
                 else rule.vector(part, samples)[None] for part in set(parts)}
        return np.array([known[part] for part in parts])

    def join(pair, first, second):
        joined = second[:, None] @ np.tensordot(first, u.tensor.transfers[pair], 1)
        return joined.reshape(len(terms), -1, joined.shape[-1])

    order = [axis for axis in tensor.axes_of(u.tensor.tree) if axis in frames]
    array = np.array([c for c, _ in terms]) @ u.tensor.fold(leaf, join)[..., 0]
    return array.reshape([frames[axis].shape[1] for axis in order]).transpose(np.argsort(order))


def moments(parts, problem):
    """Those of a sum of functionals in space. Each part is a Sampled and a list of terms."""
    parts, axes = [part for part in parts if part[1]], problem.axes[problem.dim:]
    mean = sum(u.functional(terms) for u, terms in parts)
    if not (parts and axes):
        return Moments(mean, 0.0, [0.0] * len(axes), [0.0] * len(axes))
    frames = {axis: _frame(parts, axis) for axis in axes}
    squares = sum(_coefficients(u, terms, frames) for u, terms in parts) ** 2
    squares.flat[0] = 0
    rows = [np.moveaxis(squares, k, 0).reshape(squares.shape[k], -1)[1:] for k in range(len(axes))]
    return Moments(mean, math.sqrt(squares.sum()), [row[:, 0].sum() for row in rows], [row.sum() for row in rows])


def face(problem, text):
    """The axis and the side of a face such as x1=1."""
    name, place = (problem.parse(part) for part in text.split("="))
    axis = problem.names.index(name)
    return axis, int(np.argmin(abs(np.array(problem.box[axis]) - place)))


def face_mean(problem, text):
    """The terms on u, and those on the constant 1."""
    axis, side = face(problem, text)
    area = math.prod(b - a for i, (a, b) in enumerate(problem.box[:problem.dim]) if i != axis)
    return [(1 / area, {axis: Integral(side=side)})], []


def flux(problem, text):
    """Likewise. On a D face it is a(u, w) - f(w), for the linear w that is 1 there and 0 on the opposite face."""
    axis, side = face(problem, text)
    if problem.faces[axis][side] != "D":
        h = problem.robin.get((axis, side), 0)
        return integrals([(-h, {})] * bool(h), {axis: {"side": side}}), problem.load_on_face(axis, side)
    own, opposite = problem.box[axis][side], problem.box[axis][1 - side]
    w = [formula.make("/", formula.make("-", "x", opposite), own - opposite), 1 / (own - opposite)]

    def tested(terms, sign):
        return [(sign * c, {**term, axis: part._replace(factors=(*part.factors, w[part.test]), test=0)})
                for c, term in terms for part in [term.get(axis, Integral())]
                if not any(term[other].test for other in term.keys() - {axis})]
    return tested(problem.form, 1), tested(problem.load, -1)


def on_faces(problem):
    """The names and the terms of what follows the other quantities in a summary."""
    return [(f"{option} {text}", *terms(problem, text)) for option, terms in (("flux", flux), ("face-mean", face_mean))
            for text in problem.options.get(option, [])]
