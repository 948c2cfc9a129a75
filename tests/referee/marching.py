"""Evolutions on the spectral elements of dense.py, by Radau collocation in time.

The steps grow geometrically from the start and from each jump or kink of the data, and follow the solution's rate of
change. Each level has a finer mesh, shorter steps, more stages and a smaller residual than the one before. Its mesh is
that of a stationary problem one level below, since the norm has no slopes.
"""

import functools

import numpy as np
from numpy.polynomial import legendre

from . import dense, krylov, line, products, tensor
from .problem import Integral, integrals

STAGES = 4  # at level 0
FIRST_STEP = 1 / 16  # at level 0, relative to the time up to the next stop
GROWTH = 3  # at level 0, a step is at most this many times the time since the last corner
REACH = 2.5  # and at most this many times the time scale |u| / |u_t|
LEAST_STEP = 1 / 200  # of the whole time: the time scale is not followed below it
RESIDUAL = 1e-6  # at level 0
INSIDE = 1 - 1e-11  # the last stage sees the data before a jump at the end of its step


@functools.cache
def _radau(stages):
    """The nodes in (0, 1], and the slopes there of the polynomials that are 1 at one of them, and 0 at 0."""
    nodes = (legendre.Legendre.basis(stages) - legendre.Legendre.basis(stages - 1)).roots().real
    coefficients = np.linalg.inv(legendre.legvander(np.append(-1, nodes), stages))
    return (nodes + 1) / 2, 2 * legendre.legval(nodes, legendre.legder(coefficients)).T[:, 1:]


def _by_history(terms, time_axis):
    """Terms of a form, grouped by their factors in t."""
    groups = {}
    for c, term in terms:
        groups.setdefault(term.get(time_axis, Integral()).factors, []).append((c, term))
    return groups


class Stepper:
    """M u_t + A(t) u = f(t) on some axes. `own` selects their terms from a list."""

    def __init__(self, problem, level, axes=None, own=list):
        self.level, self.until = level, problem.until
        middle, self.stored = problem.at(problem.until / 2), dense.stored_functions(problem)
        form, lifting = own(problem.form), integrals(problem.dirichlet)
        space = self.space = dense.Discretisation(
            middle, own(middle.symmetric_form), level - 1, axes, stored=self.stored.values(),
            data=form + problem.load + lifting + integrals(problem.initial))
        self.likeness = dense.Likeness(space, own(middle.transport))
        self.mass = space.assemble(problem.mass)
        self.operators = {factors: space.assemble(terms)
                          for factors, terms in _by_history(form, problem.time_axis).items()}
        self.inner_mass = space.restrict(self.mass)
        self.inner_operators = {factors: space.restrict(operator) for factors, operator in self.operators.items()}
        self.loads = {factors: sum(c * space.moments(term) for c, term in terms)
                      for factors, terms in _by_history(problem.load, problem.time_axis).items()}
        if "rhs-file" in self.stored:
            self.loads[()] = self.loads.get((), 0) + problem.option("rhs-file-scale", "1") * space.stored_moments(
                self.stored["rhs-file"], {})
        self.liftings = [(term.get(problem.time_axis, ()), c * space.nodal_values(term))
                         for c, term in problem.dirichlet]
        histories = [*self.operators, *self.loads, *(factors for factors, _ in self.liftings)]
        self.breaks = line.find_breaks({factor for factors in histories for factor in factors}, 0.0, problem.until)
        self.longest_step = problem.until / (3 if any(histories) else 1)

    def _step(self, moments, start, length):
        """u and about its slope at the end of a step, from the moments M u at the start."""
        nodes, slopes = _radau(STAGES + self.level)
        coupling, times = slopes / length, start + length * INSIDE * nodes
        inner, column = (slice(None), *self.space.inner), (-1, *[1] * moments.ndim)
        histories = {factors: products.values(factors, times).reshape(column) for factors in self.operators}

        def image(mass, operators, stages):
            return np.tensordot(coupling, dense.apply_to_each(mass, stages), 1) + sum(
                histories[factors] * dense.apply_to_each(operator, stages) for factors, operator in operators.items())

        def at_stages(parts):
            return sum((products.values(factors, times).reshape(column) * array for factors, array in parts),
                       np.zeros((len(nodes), *moments.shape)))

        stages = at_stages(self.liftings)
        loads = at_stages(self.loads.items()) + coupling.sum(1).reshape(column) * moments
        if self.liftings:
            loads -= image(self.mass, self.operators, stages)
        inverse = self.likeness.inverse(coupling)
        stages[inner] = krylov.gmres(lambda arrays: inverse(image(self.inner_mass, self.inner_operators, arrays)),
                                     inverse(loads[inner]), max(RESIDUAL / 30 ** self.level, dense.RESIDUAL))
        return stages[-1], (stages[-1] - stages[-2]) / (times[-1] - times[-2])

    def run(self, moments, times):
        """The arrays of u at increasing times, from the integrals of the basis with m times the initial value."""
        now, corner, reach, found = 0.0, 0.0, np.inf, {}
        for stop in np.union1d(times, self.breaks.resolving[1:]):
            while now < min(stop, times[-1]):
                length = (GROWTH * (now - corner) or FIRST_STEP * (stop - now)) / (1 + self.level / 2)
                count = np.ceil((stop - now) / min(length, reach, self.longest_step))
                end = stop if count == 1 else now + (stop - now) / count
                u, slope = self._step(moments, now, end - now)
                moments, now = dense.apply(self.mass, u), end
                size, change = np.vdot(u, moments), np.vdot(slope, dense.apply(self.mass, slope))
                reach = max(REACH * np.sqrt(size / change), LEAST_STEP * self.until) if change > 0 else np.inf
            found[stop] = u
            if stop in self.breaks.corners:
                corner = now
        return [found[time] for time in times]


def _separates(problem):
    return not (problem.load or problem.dirichlet or problem.options.keys() & {"capacity", "initial-file", "rhs-file"}
                or any(len(term.keys() - {problem.time_axis}) > 1 for _, term in problem.form))


def _product_of_lines(problem, level, tree, times):
    """Each product in the initial value stays one. The first line takes the terms that have no coordinate."""
    terms, leaves = problem.initial or [(0.0, {})], [{} for _ in times]
    for axis in problem.axes:
        stepper = Stepper(problem, level, [axis], lambda form: [
            (c, term) for c, term in form if min(term.keys() - {problem.time_axis}, default=0) == axis])
        runs = {factors: stepper.run(stepper.space.moments({axis: Integral(factors)}), times)
                for factors in {term.get(axis, ()) for _, term in terms}}
        for k, own in enumerate(leaves):
            own[axis] = stepper.space.bases[axis].combined(
                np.column_stack([runs[term.get(axis, ())][k] for _, term in terms]))
    return [tensor.from_leaves([c for c, _ in terms], own, tree) for own in leaves]


def evolve(problem, level, tree, times):
    """The solution at increasing times, as Tensors on this tree."""
    if times == (0,):  # a run that stopped before its first slab
        if "initial-file" in problem.options:
            raise products.Unjudged("the run has not left its initial file")
        return [tensor.from_products(problem.initial, tree, problem.breaks(integrals(problem.initial)))]
    if not problem.parameters and _separates(problem):
        return _product_of_lines(problem, level, tree, times)
    stepper = Stepper(problem, level)
    space, capacity = stepper.space, problem.separate(problem.capacity)
    moments = sum((c * space.moments(term) for c, term in integrals(products.multiply(capacity, problem.initial))),
                  0 * space.moments({}))
    if "initial-file" in stepper.stored:
        moments += sum(c * space.stored_moments(stepper.stored["initial-file"], term) for c, term in problem.mass)
    return [tensor.from_array(array, space.bases, tree) for array in stepper.run(moments, times)]
