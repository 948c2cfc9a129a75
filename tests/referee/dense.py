"""Spectral elements on a product of graded meshes, for up to three coordinates.

Each level has more cells towards corners and a higher degree than the one before, so that the difference of two
levels estimates the error of the coarser.
"""

import functools
import math

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

from . import krylov, line, products, tensor
from .problem import Integral, integrals

# By the number of axes: the least number of cells, and the degree at level 0.
CELLS = {1: 12, 2: 3, 3: 1}
DEGREE = {1: 9, 2: 7, 3: 6}
DEGREE_STEP = 2
LEAST_DEGREE = 3
SINGULAR_LAYERS = 4  # at level 0, towards a pole or a vanishing coefficient
LAYER_BREAKS = (6, 24)  # their distances from a corner, in widths of the layer of a first-order term
SPREAD_BREAK = 5  # likewise, in lengths that the diffusion covers
THINNEST_LAYER = 1e-6  # relative to the distance between the corners
STRONG_TRANSPORT = 2  # from this size beside the diffusion, it pays to precondition with the first-order terms
MOST_STEPS = 1500
RESIDUAL = 1e-12


def nodal_basis(breaks, degrees, periodic):
    """The continuous Lagrange basis at Lobatto points, and those points."""
    coefficients = np.zeros((len(degrees), max(degrees) + 1, sum(degrees) + 1))
    points, first = [breaks[:1]], 0
    for cell, degree in enumerate(degrees):
        nodes, inverse = _lobatto(degree)
        coefficients[cell, :degree + 1, first:first + degree + 1] = inverse
        points += [breaks[cell] + (breaks[cell + 1] - breaks[cell]) * (nodes[1:-1] + 1) / 2, breaks[cell + 1:cell + 2]]
        first += degree
    points = np.concatenate(points)
    if periodic:
        coefficients[:, :, 0] += coefficients[:, :, -1]
        return line.Piecewise(breaks, coefficients[:, :, :-1]), points[:-1]
    return line.Piecewise(breaks, coefficients), points


@functools.cache
def _lobatto(degree):
    nodes = np.concatenate([[-1], legendre.Legendre.basis(degree).deriv().roots().real, [1]])
    return nodes, np.linalg.inv(legendre.legvander(nodes, degree))


def _mesh(breaks, level, axis_count, is_parameter, degenerate):
    """The breaks and the degrees of one axis."""
    length = breaks.corners[-1] - breaks.corners[0]
    count = 1 if is_parameter else CELLS[axis_count] * (1 + level / 2)
    even = np.unique(np.concatenate([np.linspace(a, b, math.ceil(count * (b - a) / length - 1e-9) + 1)
                                     for a, b in zip(breaks.resolving, breaks.resolving[1:])]))
    ends = [*breaks.singular, *degenerate]
    mesh = line.graded(even, ends, SINGULAR_LAYERS + level)
    if axis_count > 1 and not is_parameter:
        mesh = np.union1d(mesh, line.graded(even, np.setdiff1d(breaks.corners, ends), level + (axis_count == 2)))
    parent = np.diff(even)[np.searchsorted(even, mesh[:-1], "right") - 1]
    depth = np.log(np.diff(mesh) / parent) / np.log(line.GRADING) * (axis_count > 1)
    degree = min(DEGREE[axis_count] + DEGREE_STEP * level, len(line.NODES) - 6)
    return mesh, [max(LEAST_DEGREE + level // 2, degree - 2 * round(layer)) for layer in depth]


def _with_layers(breaks, problem, axis):
    """The Breaks with cells for the layers at its corners: those of first-order terms, and of the first stored time."""
    distances = np.zeros(0)
    if axis < problem.dim and problem.has_first_order and (speed := problem.speed(axis)).any():
        distances = np.array(LAYER_BREAKS) / (speed / problem.diffusivity(axis)).max()
    if axis < problem.dim and problem.until:
        spread = problem.times[0] * np.quantile(problem.diffusivity(axis) / abs(problem.sample(problem.capacity)), 0.3)
        distances = np.append(distances, SPREAD_BREAK * math.sqrt(spread))
    added = [end + sign * distances[(THINNEST_LAYER * (b - a) < distances) & (distances < (b - a) / 5)]
             for a, b in zip(breaks.corners, breaks.corners[1:]) for end, sign in ((a, 1), (b, -1))]
    return breaks._replace(resolving=np.unique(np.concatenate([breaks.resolving, *added])))


def kronecker(matrices, array):
    """A product of one matrix for each leading axis, applied to an array. Further axes come first in the result."""
    for matrix in matrices:
        array = array.reshape(len(array), -1).T.dot(matrix.T).reshape(*array.shape[1:], len(matrix))
    return array


class Discretisation:
    """The terms of a form on some axes, as sums of Kronecker products. Arrays have one index for each axis."""

    def __init__(self, problem, form, level, axes=None, data=(), stored=()):
        """The meshes resolve the symmetric form and the terms of `data`, and the rules the `stored` Tensors too."""
        self.problem, self.form = problem, form
        self.axes = list(problem.axes if axes is None else axes)
        if len(self.axes) not in CELLS:
            raise products.Unjudged("more than three coupled coordinates")
        breaks = problem.breaks([*form, *data])
        self.bases, self.points, self.rules, self.samples, self.free = {}, {}, {}, {}, {}
        for axis in self.axes:
            faces = problem.faces[axis]
            mesh = _mesh(_with_layers(breaks[axis], problem, axis), level, len(self.axes), axis >= problem.dim,
                         self._degenerate_ends(axis))
            measure = problem.measures[axis]
            self.bases[axis], self.points[axis] = (
                measure.nodal_basis(breaks[axis], max(mesh[1])) if measure else nodal_basis(*mesh, faces == "PP"))
            self.rules[axis] = line.Rule([breaks[axis].for_quadrature(), mesh[0],
                                          *(function.leaves[axis].breaks for function in stored)], measure)
            self.samples[axis] = self.rules[axis].sample(self.bases[axis])
            self.free[axis] = slice(int(faces[0] == "D"), -1 if faces[1] == "D" else None)
        self.matrix = functools.cache(
            lambda axis, part: self.rules[axis].matrix(part, self.samples[axis], self.samples[axis]))
        self.inner = tuple(self.free.values())
        self.shape = tuple(len(self.points[axis][self.free[axis]]) for axis in self.axes)

    def _degenerate_ends(self, axis):
        """The ends at which the diffusion vanishes."""
        ends = np.array(self.problem.box[axis])
        slopes = [(c, term[axis]) for c, term in self.form if axis in term and term[axis].test and term[axis].trial]
        return ends[sum(abs(c * products.values(part.factors, ends)) for c, part in slopes) == 0] if slopes else []

    def assemble(self, form):
        """A list of Kronecker products. Terms that differ on one axis only are added up."""
        groups = {}
        for c, term in form:
            parts = [term.get(axis, Integral()) for axis in self.axes]
            k = max(range(len(parts)), key=lambda k: (parts[k].test + parts[k].trial, parts[k] != Integral()))
            matrices = groups.setdefault((k, *parts[:k], *parts[k + 1:]),
                                         [0 if j == k else self.matrix(self.axes[j], part)
                                          for j, part in enumerate(parts)])
            matrices[k] = matrices[k] + c * self.matrix(self.axes[k], parts[k])
        return list(groups.values())

    def restrict(self, operator):
        return [[np.ascontiguousarray(matrix[free, free]) for matrix, free in zip(matrices, self.inner)]
                for matrices in operator]

    def _mean(self, axis, factors):
        """With a weight that vanishes on D faces, so that a pole there has one."""
        rule, ends = self.rules[axis], zip(self.problem.box[axis], self.problem.faces[axis])
        weights = rule.weights * math.prod((rule.x - end) ** 2 for end, letter in ends if letter == "D")
        return weights @ rule.values(factors) / weights.sum()

    def stiffness(self):
        """The order of magnitude of the diffusion's low eigenvalues."""
        return sum(c * math.prod(self._mean(axis, part.factors) for axis, part in term.items())
                   for c, term in self.problem.mass_of_slopes)

    def average(self, terms, axis):
        """The matrix on one axis of the terms without derivatives or faces on the others, by their means there."""
        return sum((c * math.prod(self._mean(other, part.factors) for other, part in term.items() if other != axis)
                    * self.matrix(axis, term.get(axis, Integral())) for c, term in terms
                    if all(part[1:] == Integral()[1:] for other, part in term.items() if other != axis)),
                   0 * self.matrix(axis, Integral()))[self.free[axis], self.free[axis]]

    def nodal_values(self, term):
        """Those of a product of factors, on the D faces only."""
        array = _outer([products.values(term.get(axis, ()), self.points[axis]) for axis in self.axes])
        array[self.inner] = 0
        return array

    def moments(self, term):
        """A product of Integrals, on each function of the basis."""
        return _outer([self.rules[axis].vector(term.get(axis, Integral()), self.samples[axis]) for axis in self.axes])

    def stored_moments(self, function, term):
        """The same, with a Tensor as a further factor."""
        moments = function.fold(
            lambda axis: self.rules[axis].matrix(term.get(axis, Integral()), self.samples[axis],
                                                 self.rules[axis].sample(function.leaves[axis])),
            lambda pair, a, b: np.einsum("is,jt,stq->ijq", a, b, function.transfers[pair], optimize=True).reshape(
                len(a) * len(b), -1))
        order = tensor.axes_of(function.tree)
        return moments.reshape([len(self.points[axis]) for axis in order]).transpose(np.argsort(order))

    def lines(self):
        """A separable likeness of the operator: its eigenvectors on each axis, and its eigenvalues less the lowest."""
        vectors, levels, mean = [], 0.0, self.stiffness()
        for axis in self.axes:
            if "capacity" in self.problem.options or self.problem.until:
                mass = self.average(self.problem.mass, axis)
            else:
                mass = self.average(self.problem.mass_of_slopes, axis) / mean
            values, basis = eigenpairs(self.average(self.form, axis), mass, mean)
            vectors.append(basis)
            levels = np.add.outer(levels, values - values[0])
        return vectors, levels


def eigenpairs(stiffness, mass, shift):
    """All of them, increasing and of mass 1. The shifted inverse keeps the digits of the lowest."""
    scale = 1 / np.sqrt(abs(np.diag(stiffness)) + shift * np.diag(mass))
    stiffness, mass = (matrix * np.outer(scale, scale) for matrix in (stiffness, mass))
    for _ in range(40):
        if scipy.linalg.lapack.dpotrf(stiffness + shift * mass)[1] == 0:
            inverses, vectors = scipy.linalg.eigh(mass, stiffness + 2 * shift * mass)
            inverses = np.maximum(inverses[::-1], 1e-17 * inverses[-1])
            return 1 / inverses - 2 * shift, scale[:, None] * vectors[:, ::-1] / np.sqrt(inverses)
        shift *= 4
    raise products.Unjudged("no shift makes a line definite")


def apply(operator, array):
    return sum(kronecker(matrices, array) for matrices in operator)


def _outer(vectors):
    return functools.reduce(np.multiply.outer, vectors)


def apply_to_each(operator, arrays):
    """To the arrays along the first index."""
    return apply(operator, np.moveaxis(arrays, 0, -1))


class Likeness:
    """A separable likeness of the operator with the first-order terms `transport`, which is cheap to invert.

    It is diagonal in the eigenvectors of the lines. Strong first-order terms on the first two axes make it triangular.
    """

    def __init__(self, space, transport):
        self.vectors, self.levels = space.lines()
        ground = _outer([basis[:, 0] for basis in self.vectors])
        energy, mass = (np.vdot(ground, apply(space.restrict(space.assemble(form)), ground))
                        for form in (space.form, space.problem.mass))
        self.mass = mass if space.problem.until else 1.0
        self.lowest = energy / mass if space.problem.until else abs(energy)
        self.blocks = self.levels.reshape(*(*self.levels.shape, 1)[:2], -1)
        self.lines, self.stiffness = [self.blocks[:, 0, 0], self.blocks[0, :, 0]], space.stiffness()
        self.winds = [basis.T @ space.average(transport, axis) @ basis
                      for axis, basis in zip(space.axes[:2], self.vectors)]

    @functools.cached_property
    def triangles(self):
        return [scipy.linalg.schur(np.diag(levels) + wind, output="complex")
                for levels, wind in zip(self.lines, [*self.winds, 0])]

    def _has_strong_transport(self, shift):
        scales = [1 / np.sqrt(levels + abs(shift) + self.stiffness) for levels in self.lines]
        return any(np.linalg.norm(wind * np.outer(scale, scale)) > STRONG_TRANSPORT
                   for wind, scale in zip(self.winds, scales))

    def _solve_triangles(self, array, shift):
        (first, left), (second, right) = self.triangles
        array, solution = array.reshape(self.blocks.shape), np.empty(self.blocks.shape, complex)
        for k, level in enumerate(self.blocks[0, 0]):
            block, scale, _ = scipy.linalg.lapack.ztrsyl(first + (level + shift) * np.eye(len(first)), second.conj(),
                                                         left.conj().T @ array[..., k] @ right.conj(), tranb="C")
            solution[..., k] = left @ block @ right.T / scale
        return solution.reshape(self.levels.shape)

    def inverse(self, coupling):
        """The map from arrays f_j to the u_j with A u_j + the sum over l of coupling[j, l] M u_l = f_j."""
        shifts, modes = np.linalg.eig(coupling)
        kept, transposed = shifts.imag >= 0, [basis.T for basis in self.vectors]  # the others are their conjugates
        to_modes, modes = np.linalg.inv(modes)[kept], (modes * (1 + (shifts.imag > 0)))[:, kept]
        shifts = shifts[kept] + self.lowest
        factors = None if self._has_strong_transport(abs(shifts).min()) else 1 / np.add.outer(shifts, self.levels)

        def solve(loads):
            arrays = np.tensordot(to_modes, apply_to_each([transposed], loads), 1)
            arrays = list(map(self._solve_triangles, arrays, shifts)) if factors is None else factors * arrays
            return apply_to_each([self.vectors], np.tensordot(modes, arrays, 1).real) / self.mass
        return solve


def _solve_system(space, operator, load):
    if len(space.axes) == 1:
        matrix = sum(matrices[0] for matrices in operator)
        scale = 1 / np.sqrt(abs(np.diag(matrix)))
        return scale * np.linalg.solve(matrix * np.outer(scale, scale), scale * load)
    if not space.problem.transport:
        return _conjugate_gradients(space, operator, load)
    inverse = Likeness(space, space.problem.transport).inverse(np.zeros((1, 1)))
    return krylov.gmres(lambda arrays: inverse(apply_to_each(operator, arrays)), inverse(load[None]), RESIDUAL)[0]


def _conjugate_gradients(space, operator, load):
    vectors, levels = space.lines()
    ground = _outer([basis[:, 0] for basis in vectors])
    levels = levels + abs(np.vdot(ground, apply(operator, ground)))
    transposed = [basis.T for basis in vectors]
    solution, direction, residual, first, last = 0 * load, 0 * load, load, None, 1.0
    for _ in range(MOST_STEPS):
        correction = kronecker(vectors, kronecker(transposed, residual) / levels)
        size = np.vdot(residual, correction)
        first = size if first is None else first
        if size <= RESIDUAL ** 2 * first:
            return solution
        direction = correction + size / last * direction
        image = apply(operator, direction)
        step = size / np.vdot(direction, image)
        solution, residual, last = solution + step * direction, residual - step * image, size
    raise products.Unjudged("conjugate gradients do not converge")


def stored_functions(problem):
    """The Tensors that options name, by the option."""
    return {name: tensor.read(problem.folder / problem.options[name]) for name in ("rhs-file", "initial-file")
            if name in problem.options}


def solve(problem, level, tree):
    """The solution as a Tensor on this tree."""
    stored = stored_functions(problem)
    space = Discretisation(problem, problem.symmetric_form, level, stored=stored.values(),
                           data=problem.transport + problem.load + integrals(problem.dirichlet))
    axes, rules, samples = space.axes, space.rules, space.samples
    zero = 0 * space.moments({})
    solution = sum((c * space.nodal_values(term) for c, term in problem.dirichlet), zero.copy())
    load = sum((c * space.moments(term) for c, term in problem.load), zero)
    if "rhs-file" in stored:
        load += problem.option("rhs-file-scale", "1") * space.stored_moments(stored["rhs-file"], {})
    operator = space.assemble(problem.form)
    load -= apply(operator, solution)
    if problem.singular:  # adds the squared mean to the energy, which makes it 0
        means = [rules[axis].vector(Integral(), samples[axis]) for axis in axes]
        penalty = [np.outer(mean, mean) / mean.sum() for mean in means]
        penalty[0] *= space.stiffness()
        operator.append(penalty)
    solution[space.inner] = _solve_system(space, space.restrict(operator), load[space.inner])
    return tensor.from_array(solution, space.bases, tree)
