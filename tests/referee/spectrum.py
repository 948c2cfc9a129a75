"""The lowest eigenvalues of a Problem, and whether the manual promises that `solve` takes it."""

import itertools
import math

import numpy as np
import scipy.linalg

from . import dense, formula, products
from .problem import Integral, NormWeight, Problem, integrals

SPARE_STATES = 3
MOST_STEPS = 150
SETTLED = 1e-12  # the change of the Ritz values in a step, relative to their scale
SAMPLING_MARGIN = 1e-3  # how far a minimum may lie below the samples, relative to the function
PROOF_MARGIN = 0.6  # the share of the provable lowest eigenvalue that negative terms may take without a refusal
CLEAR_SHARE = 0.25  # of the diffusion's scale: a coercivity above it is clear


def _lowest_sums(lists, count):
    sums = np.zeros(1)
    for values in lists:
        sums = np.sort(np.add.outer(sums, values), axis=None)[:count]
    return sums


def _coupled_axes(problem):
    blocks = [{axis} for axis in problem.axes]
    for _, term in problem.form:
        if term:
            joined = set().union(*(block for block in blocks if block & term.keys()))
            blocks = [block for block in blocks if not block & joined] + [joined]
    return blocks


def ritz_values(problem, count, level):
    """Upper bounds of the lowest eigenvalues, which converge with the level. Uncoupled axes are solved apart."""
    if "capacity" in problem.options:
        return _block_values(dense.Discretisation(problem, problem.form, level), count)
    blocks = [_block_values(dense.Discretisation(problem, [(c, term) for c, term in problem.form if term.keys() & axes],
                                                 level, sorted(axes)), count) for axes in _coupled_axes(problem)]
    return _lowest_sums(blocks, count) + sum(c for c, term in problem.form if not term)


def _block_values(space, count):
    """By the locally optimal block method, from products of one-dimensional states with a random part."""
    if not space.form:  # a parameter that nothing depends on
        return np.zeros(count)
    operator, mass = (space.restrict(space.assemble(form)) for form in (space.form, space.problem.mass))
    vectors, levels = space.lines()
    size = count + SPARE_STATES
    lowest = np.argsort(levels, axis=None)[:size + 1]
    spread = levels.flat[lowest[-1]] or 1.0
    if len(space.axes) == 1:
        stiffness = sum(matrices[0] for matrices in operator)
        states = dense.eigenpairs(stiffness, mass[0][0], spread)[1][:, :size]
        return scipy.linalg.eigvalsh(states.T @ stiffness @ states, states.T @ mass[0][0] @ states)[:count]

    def on_rows(action, rows):
        return action(rows.T.reshape(*space.shape, -1)).reshape(len(rows), -1)

    def from_lines(rows):
        return on_rows(lambda array: dense.kronecker(vectors, array), rows)

    def with_images(rows):
        return np.stack([rows] + [on_rows(lambda array: dense.apply(part, array), rows) for part in (operator, mass)])

    damping = spread / (levels.ravel() + spread)
    start = 0.03 * np.random.default_rng(0).standard_normal((size, levels.size)) * damping ** 2
    start[range(size), lowest[:size]] += 1
    basis, values = with_images(from_lines(start)), np.inf
    for _ in range(MOST_STEPS):
        basis = basis / np.sqrt(np.maximum(np.einsum("kn,kn->k", basis[0], basis[2]), 1e-300))[:, None]
        sizes, directions = np.linalg.eigh(basis[0] @ basis[2].T)
        frame = (directions / np.sqrt(abs(sizes) + 1e-300))[:, sizes > 1e-9]
        new, combinations = np.linalg.eigh(frame.T @ (basis[0] @ basis[1].T) @ frame)
        combinations = (frame @ combinations[:, :size]).T
        states = combinations @ basis
        if np.max(abs(values - new[:count])) <= SETTLED * (abs(new[:count]).max() + spread):
            break
        values = new[:count]
        residuals = on_rows(lambda array: dense.kronecker([v.T for v in vectors], array),
                            states[1] - new[:size, None] * states[2])
        steps = [combinations[:, size:] @ basis[:, size:]] if basis.shape[1] > size else []
        basis = np.concatenate([states, with_images(from_lines(residuals * damping)), *steps], 1)
    states = with_images(states[0])
    return scipy.linalg.eigvalsh(states[0] @ states[1].T, states[0] @ states[2].T)[:count]


def normal_modes(problem, count):
    """The levels of a quadratic potential on all of space."""
    hessian = np.array([[formula.differentiate(formula.differentiate(problem.order_zero, a), b)
                         for a in problem.names] for b in problem.names])
    frequencies = np.sqrt(np.linalg.eigvals(problem.diffusion @ hessian / 2).real)
    origin = dict.fromkeys(problem.names, 0.0)
    slopes = np.array([formula.substitute(formula.differentiate(problem.order_zero, a), origin) for a in problem.names])
    bottom = formula.substitute(problem.order_zero, origin) - slopes @ np.linalg.solve(hessian, slopes) / 2
    return bottom + _lowest_sums([w * (2 * np.arange(count) + 1) for w in frequencies], count)


def _range(problem, factors, axis):
    samples = products.values(factors, np.linspace(*problem.box[axis], 2001))
    return np.nanmin(samples), np.nanmax(samples)


def _least_by_terms(problem, tree):
    """A lower bound, as the sum of those of the products."""
    if isinstance(tree, tuple) and tree[0] == "+":
        return _least_by_terms(problem, tree[1]) + _least_by_terms(problem, tree[2])
    if isinstance(tree, tuple) and tree[0] == "*" and isinstance(tree[1], float) and tree[1] > 0:
        return tree[1] * _least_by_terms(problem, tree[2])
    if isinstance(tree, tuple) and (tree[0], tree[-1]) == ("^", 2.0):
        return 0.0
    least = 0.0
    for c, term in problem.separate(tree):
        ends = _range_of_product(problem, c, term)
        size = max(map(abs, ends))
        least += min(ends) - SAMPLING_MARGIN * size if min(ends) >= 0 or len(term) < 2 else -size
    return least


def _range_of_product(problem, c, factors):
    ranges = [_range(problem, own, axis) for axis, own in factors.items()]
    ends = [c * math.prod(corner) for corner in itertools.product(*ranges)]
    return np.array([min(ends), max(ends)])


def least_stiffness(problem):
    """The scale of the diffusion's low eigenvalues where the conductivity is least."""
    return problem.sample(problem.conductivity).min() * sum(
        problem.diffusion[i, i] / (b - a) ** 2 for i, (a, b) in enumerate(problem.box[:problem.dim]))


def coercivity(problem, weight_text):
    """A lower bound of a(w, rho w) over the integral of rho w^2, which counts only a share of the diffusion.

    With z = sqrt(rho) w and g = grad(rho) / (2 rho), the form is that of the diffusion and the faces for z, plus the
    integral of (b - v).grad(z) z + (c - g.K g - (b + v).g) z^2. It is bounded line by line. A line's lowest eigenvalue
    is concave in the factors that other coordinates give to its terms, so it is least at ends of their ranges.
    """
    k, weight = problem.sample(problem.conductivity, 4000), NormWeight(problem, weight_text)
    scale = 1 / np.sqrt(np.diag(problem.diffusion))
    shares = np.linalg.eigvalsh(problem.diffusion * np.outer(scale, scale))
    plain = Problem({**problem.options, "conductivity": "1", "capacity": "1", "interaction": "0"}, problem.folder)
    lowest = problem.reaction + _least_by_terms(problem, problem.interaction)
    for axis in range(problem.dim):
        g = (formula.make("*", 0.5, weight.logarithmic_slopes.get(axis, 0.0)),)
        form, ranges = [], {}
        for c, term in plain.symmetric_form:
            if term.keys() == {axis} and term[axis].test:
                form += [(PROOF_MARGIN * shares[0] * k.min() * c, term),
                         (-shares[-1] * k.max() * c, {axis: Integral(term[axis].factors + 2 * g)})]
            elif term.keys() == {axis} and term[axis].side is not None:
                form.append((c, term))
        form += integrals(problem.separate(problem.potentials[axis]))
        for sign, field in ((1, problem.convection), (-1, problem.drift)):
            for c, term in problem.separate(field[axis]):
                key, others = (sign, term.get(axis, ())), {other: term[other] for other in term.keys() - {axis}}
                ranges[key] = ranges.get(key, 0) + _range_of_product(problem, c, others)
        space = dense.Discretisation(plain, form, -1, [axis], integrals((1.0, {axis: own}) for _, own in ranges))
        base, mass = space.average(form, axis), space.average([(1.0, {})], axis)
        parts = [space.average([(sign, {axis: Integral(own, trial=1)}), (-1.0, {axis: Integral(own + g)})], axis)
                 for sign, own in ranges]
        lowest += min(dense.eigenpairs(base + sum(c * (part + part.T) / 2 for c, part in zip(corner, parts)), mass,
                                       space.stiffness())[0][0]
                      for corner in itertools.product(*map(set, ranges.values())))
    return lowest


def is_clearly_coercive(problem):
    return coercivity(problem, problem.options.get("norm-weight")) > CLEAR_SHARE * least_stiffness(problem)


def room_for_negative_terms(problem):
    """How much more may be subtracted from the operator while bound.md's proof of its definiteness surely works."""
    k = products.sample(problem.conductivity_terms, problem.random_points(4000))
    scale = 1 / np.sqrt(np.diag(problem.diffusion))
    least_share = np.linalg.eigvalsh(problem.diffusion * np.outer(scale, scale))[0]
    constant, lowest = problem.reaction + _least_by_terms(problem, problem.interaction), 0.0
    plain = Problem({**problem.options, "conductivity": "1"}, problem.folder)
    for axis in range(problem.dim):
        potential = problem.separate(problem.potentials[axis])
        least = sum(c * _range(problem, term.get(axis, ()), axis)[0] for c, term in potential)
        if not np.isfinite(least):  # an attractive pole, for which the manual promises nothing
            return 0.0
        form = [(c * k.max(), term) for c, term in plain.form if term.keys() == {axis} and term[axis].test]
        form += [(c, term) for c, term in plain.form if term.keys() == {axis} and term[axis].side is not None]
        form += [(c, {axis: Integral(term.get(axis, ()))}) for c, term in potential]
        lowest += _block_values(dense.Discretisation(plain, form, 0, [axis]), 1)[0] - least
        constant += least
    shortest = min(upper - lower for lower, upper in problem.box)
    lowest = lowest if lowest > 1e-8 * k.max() * problem.diffusion.max() / min(shortest, 1)**2 else 0.0
    return PROOF_MARGIN * least_share * k.min() / k.max() * (lowest + max(constant, 0)) + min(constant, 0)
