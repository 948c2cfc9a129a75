"""The closed form of a rod whose conductivity is the exponential of a sum over any number of parameters.

The rod is [0, 1] with the faces DN and constant data. Its flux F is then linear and certain, and u' = F / k. At each
point, k is a product over the parameters, and so are all its means.
"""

import functools
import math

import numpy as np

from . import checks, formula, line, tensor, variables
from .problem import Problem

CELLS = 4
# For a quantity, the function G for which it is the integral of G u'.
ANTIDERIVATIVES = {"1": "1-x", "x1": "(1-x^2)/2", "face-mean x1=1": "1"}


class Rod:
    relative_doubt = 0

    def __init__(self, problem, v):
        self.problem, self.v = problem, v
        self.plain = Problem({**problem.options, "conductivity": "1"})  # the field is no short sum of products
        self.rules = [line.Rule([np.linspace(0, 1, CELLS + 1), v.leaves[0].breaks]),
                      *self.plain.rules(self.plain.breaks([]), v)[1:]]
        self.sampled = v.sampled(self.rules)

    def _flux(self, x):
        return self.problem.option("neumann", "0") + self.problem.option("rhs", "1") * (1 - x)

    def _factors(self, x):
        """Those of k: one at the points x, and for each parameter one at these and the points of its Rule."""
        problem = self.problem
        centre = {"x1": x[:, None], **{name: rule.weights @ rule.x
                                       for name, rule in zip(problem.names[1:], self.rules[1:])}}
        k = formula.evaluate(problem.conductivity, centre) + 0 * x[:, None]
        return k[:, 0], [formula.evaluate(problem.conductivity, {**centre, name: rule.x}) / k
                         for name, rule in zip(problem.names[1:], self.rules[1:])]

    def _energies(self):
        """Those of u and of u - v."""
        rule, leaves = self.rules[0], self.sampled.tensor.leaves
        (k, factors), flux, slopes = self._factors(rule.x), self._flux(rule.x), self.v.leaves[0].at(rule.x)[1]
        means, squares, inverse = {0: slopes}, {0: slopes[:, :, None] * slopes[:, None]}, 1 / k
        for axis, (own, factor) in enumerate(zip(self.rules[1:], factors), 1):
            leaf = leaves[axis][:len(own.x)]
            means[axis] = np.tile(own.roots @ leaf, (len(k), 1))
            squares[axis] = np.tensordot(factor, leaf[:, :, None] * leaf[:, None], 1)
            inverse = inverse * (1 / factor @ own.weights)
        square = self.v.fold(squares.__getitem__, functools.partial(tensor.join_terms, self.v, self.v))[:, 0, 0]
        energy = rule.weights @ (flux ** 2 * inverse)
        return energy, energy + rule.weights @ (k * square - 2 * flux * self.v.contract(means)[:, 0])

    def moments(self, name):
        count = self.problem.parameters
        if name == "flux x1=0":
            return variables.Moments(-self._flux(0), 0.0, [0.0] * count, [0.0] * count)
        rule = line.Rule([np.linspace(0, 1, CELLS + 1)])
        k, factors = self._factors(rule.x)
        w = rule.weights * self._flux(rule.x) * rule.values((formula.parse(ANTIDERIVATIVES[name]),)) / k
        covariances = []
        for own, factor in zip(self.rules[1:], factors):
            mean = 1 / factor @ own.weights
            centred = (1 / factor / mean[:, None] - 1) * own.roots
            w = w * mean
            covariances.append(centred @ centred.T)
        logarithm = sum(map(np.log1p, covariances))
        return variables.Moments(w.sum(), math.sqrt(w @ np.expm1(logarithm) @ w), [w @ c @ w for c in covariances],
                                 [w @ (np.exp(logarithm) * c / (1 + c)) @ w for c in covariances])

    def check(self, stated):
        energy, error = self._energies()
        least, most = (math.sqrt(max(error / energy + sign * checks.ROUNDING ** 1.25, 0)) for sign in (-1, 1))
        for lower, upper in [(stated["error_lower"], stated["error_upper"]), stated.get("verified", (0, math.inf))]:
            if least > upper or most < lower:
                yield checks.Finding("false: error", f"stated [{lower:.6g}, {upper:.6g}], true {most:.6g}")
        yield from checks.enclosure("false: energy", stated["energy"], checks.Known(energy, checks.ROUNDING * energy))
        yield from checks.stored_integral(self.sampled, stated)
        names = self.problem.options.get("quantity", []) + [name for name, *_ in variables.on_faces(self.plain)]
        for name, quantity in zip(names, stated["quantities"]):
            true = self.moments(name)
            yield from checks.random_variable(name, quantity, true, true,
                                              checks.ROUNDING * (abs(true.mean) + true.deviation))
