"""Compares what a run states with the truth. Each check yields Findings, and allows for the truth's own error."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from . import formula, products, tensor, variables
from .problem import NormWeight

SAFETY = 3  # the error of a level is taken as this many times its difference from the one before
ROUNDING = 1e-9  # the referee's own, relative to the size of what it sums
POLE_CELL = 1e-7  # in its place for the mean of v, where the manual gives a density another shape on one cell
POINT_FACTOR = 10  # a point's error is only an estimate, so it may be this much too small
INDEPENDENT = 1e-4  # the least eigenvalue of the states' Gram matrix that counts
LEAST_DEVIATION = 10  # in its own errors; a smaller one says nothing about the indices
INDEX_WIDTH = 100  # in tolerances
ONE = [(1.0, {})]


class Finding(NamedTuple):
    kind: str
    detail: str


class Known(NamedTuple):
    """A true value, up to the slack."""
    value: float
    slack: float

    def __str__(self):
        return f"{self.value:.12g} +- {self.slack:.1e}"


def _known(fine, coarse, floor):
    return Known(fine, SAFETY * abs(fine - coarse) + floor)


def enclosure(kind, interval, known, what=""):
    if not (interval["lower"] <= known.value + known.slack and known.value - known.slack <= interval["upper"]):
        yield Finding(kind, f"{what}stated [{interval['lower']:.12g}, {interval['upper']:.12g}], true {known}")


def random_variable(name, stated, fine, coarse, floor):
    """The intervals of a quantity, against two approximations of its Moments. `floor` is a least error of both."""
    yield from enclosure("false: quantity", stated, _known(fine.mean, coarse.mean, floor), f"{name}: ")
    deviation = _known(fine.deviation, coarse.deviation, floor)
    if "standard_deviation" in stated:
        yield from enclosure("false: deviation", stated["standard_deviation"], deviation, f"{name}: ")
    if own := stated.get("surrogate"):  # the distance of two variables is at least that of their means and deviations
        distance = math.hypot(own["mean"] - fine.mean, own["deviation"] - fine.deviation)
        if distance > own["bound"] + _known(fine.mean, coarse.mean, floor).slack + deviation.slack:
            yield Finding("false: surrogate", f"{name}: {own}, true mean {fine.mean:.12g} and deviation {deviation}")
    if deviation.value > LEAST_DEVIATION * deviation.slack:
        for order, intervals in stated.get("sobol", {}).items():
            for k, (interval, *shares) in enumerate(zip(intervals, getattr(fine, order), getattr(coarse, order),
                                                        strict=True)):
                true = _known(shares[0] / fine.deviation ** 2, shares[1] / coarse.deviation ** 2,
                              4 * deviation.slack / deviation.value)
                yield from enclosure("false: Sobol index", interval, true, f"{name}, {order} of p{k + 1}: ")


def statistics(problem, stated, tolerance, has_warned):
    """What a converged run must state about the quantities whose formulas have no parameter."""
    texts, random = problem.options.get("quantity", []), set(problem.names[problem.dim:])
    keys = ["standard_deviation"] * bool(random) + ["sobol"] * ("sobol" in problem.options)
    for part in stated.get("times") or [stated]:
        for text, quantity in itertools.zip_longest(texts[:len(part["quantities"])], part["quantities"], fillvalue="1"):
            if not formula.variables(problem.parse(text)) & random and (missing := set(keys) - quantity.keys()):
                yield Finding("false: quantity", f"{quantity['expression']} has no {min(missing)}")
            for index in sum(quantity.get("sobol", {}).values(), []):
                if index["upper"] - index["lower"] > 1.001 * INDEX_WIDTH * tolerance and not has_warned:
                    yield Finding("false: width", f"without a warning, an index is in {index}")


def _numbers(item):
    if isinstance(item, dict | list):
        for part in item.values() if isinstance(item, dict) else item:
            yield from _numbers(part)
    else:
        yield item


def _intervals(stated):
    yield "error", {"lower": stated["error_lower"], "upper": stated["error_upper"]}
    if "energy" in stated:
        yield "energy", stated["energy"]
    for quantity in sum((part.get("quantities", []) for part in [stated, *stated.get("times", [])]), []):
        yield "quantity", quantity
        if "standard_deviation" in quantity:
            yield "deviation", quantity["standard_deviation"]
        for index in sum(quantity.get("sobol", {}).values(), []):
            yield "index", index
    for eigenvalue in stated.get("eigenvalues", []):
        yield "eigenvalue", eigenvalue


def with_infinities(stated):
    """The summary writes null for an infinite end."""
    for part in [stated, *stated.get("times", [])]:
        part.update({key: math.inf for key in ("error_upper", "error_estimate") if part.get(key, 0) is None})
    for _, interval in _intervals(stated):
        interval.update({end: sign * math.inf for end, sign in (("lower", -1), ("upper", 1)) if interval[end] is None})
    for eigenvalue in stated.get("eigenvalues", []):
        if eigenvalue.get("radius", 0) is None:
            eigenvalue["radius"] = math.inf
    return stated


def _is_narrow(eigenvalue, tolerance, absolute_tolerance):
    """The width of an interval that holds zero is relative to values that the summary lacks."""
    lower, upper = eigenvalue["lower"], eigenvalue["upper"]
    return lower <= 0 <= upper or upper - lower <= 1.001 * max(tolerance * abs(eigenvalue["value"]), absolute_tolerance)


def consistency(stated, tolerance, absolute_tolerance=0):
    """What needs no truth."""
    if any(number is None or number != number for number in _numbers(stated)):
        yield Finding("false: not a number", str({key: value for key, value in stated.items()
                                                  if any(n is None or n != n for n in _numbers(value))}))
        return
    for name, interval in _intervals(stated):
        if interval["lower"] > interval["upper"]:
            yield Finding("false: ends out of order", f"{name} in [{interval['lower']}, {interval['upper']}]")
    if stated["status"] == "converged" and stated["error_upper"] > tolerance and not (absolute_tolerance and all(
            _is_narrow(eigenvalue, tolerance, absolute_tolerance) for eigenvalue in stated["eigenvalues"])):
        yield Finding("false: converged", f"the bound {stated['error_upper']} is above the tolerance")
    if stated.get("norm_shift", 0) < 0:
        yield Finding("false: norm", f"the shift is {stated['norm_shift']}")


def stored_times(stated, asked):
    """What needs no truth in an evolution. `asked` are the times that it must have if it has converged."""
    parts = stated.get("times", [])
    times = [part["time"] for part in parts]
    missing = [time for time in asked if not np.isclose(time, times, rtol=1e-12, atol=0).any()]
    if times != sorted(set(times)) or (missing and stated["status"] == "converged"):
        yield Finding("false: times", f"{times} are stored, and {asked} were asked for")
    if any(part["error_upper"] > stated["error_upper"] for part in parts):
        yield Finding("false: accounts differ", f"error_upper is {stated['error_upper']}, and so not the largest")
    if parts and any(stated[key] != parts[-1][key] for key in ("integral", "quantities")):
        yield Finding("false: accounts differ", "the integral or the quantities are not those of the last time")


def narrow_quantities(problem, stated, tolerance):
    """Those of an evolution. The density 0 has no relative width."""
    for part in stated["times"]:
        for text, quantity in zip(problem.options.get("quantity", []), part["quantities"]):
            lower, upper = quantity["lower"], quantity["upper"]
            if problem.quantities[text] and upper - lower > 1.001 * tolerance * max(abs(lower), abs(upper)):
                yield Finding("false: width", f"at t = {part['time']} a quantity is in [{lower}, {upper}]")


def same_statements(first, second, where):
    """Two accounts of one run."""
    a, b = ([stated.get("norm_weight", "1"), *((part["time"], part["error_upper"]) for part in stated.get("times", []))]
            for stated in (first, second))
    if a != b:
        yield Finding("false: accounts differ", f"weight and times: {a} in the summary, {b} in {where}")
    for (name, a), (_, b) in zip(_intervals(first), _intervals(second), strict=True):
        if not np.allclose([a["lower"], a["upper"]], [b["lower"], b["upper"]], rtol=1e-14, atol=1e-300):
            yield Finding("false: accounts differ", f"{name}: {a} in the summary, {b} in {where}")


class Solution:
    """The truth about a stored function v, from two approximations of u."""

    def __init__(self, problem, v, fine, coarse, shift=0, norm_weight=None):
        self.problem, self.shift, self.tensors = problem, shift, (fine, coarse)
        self.weight = NormWeight(problem, norm_weight)
        self.form, norm, scale = self._forms()
        self.on_faces = variables.on_faces(problem)
        terms = norm + self.weight.terms + sum(problem.quantities.values(), [])
        terms += [term for _, own, data in self.on_faces for term in own + data]
        self.breaks = problem.breaks(terms)
        rules = problem.rules(self.breaks, v, fine, coarse)
        self.v, self.fine = v.sampled(rules), fine.sampled(rules)
        self.coarse = self.fine if coarse is fine else coarse.sampled(rules)
        u, self.weighted_coarse = self.fine.weighted(self.weight), self.coarse.weighted(self.weight)
        terms = u.terms(norm)[:, 0, 0]
        self.energy, self.squared_norm = terms[:len(self.form)].sum(), terms.sum()
        self.size = math.sqrt(abs(terms).sum() + abs(u.square(scale)))
        self.squared_error = u.minus(self.v.weighted(self.weight)).square(norm)
        self.doubt = 0 if coarse is fine else SAFETY * math.sqrt(abs(u.minus(self.weighted_coarse).square(norm)))
        self.relative_doubt = self.doubt / self.size if self.size else 0.0

    def _forms(self):
        """Those of the energy, of the norm, which starts with the same terms, and of the scale of rounding."""
        form = self.weight.tested(self.problem.form)
        return form, form + self.problem.transport_through_d_faces + [(self.shift, {})], self.problem.mass_of_slopes

    def relative_error(self):
        """An interval for it, or None if u has no norm to divide by."""
        slack = self.doubt + ROUNDING * self.size
        if self.squared_norm <= max(slack, ROUNDING ** 0.5 * self.size) ** 2:
            return None
        norm, error = math.sqrt(self.squared_norm), math.sqrt(max(self.squared_error, 0))
        return max(error - slack, 0) / (norm + slack), (error + slack) / (norm - slack)

    def error_bounds(self, lower, upper, kind="false: error"):
        if min(self.squared_norm, self.squared_error) < -(self.doubt + ROUNDING ** 0.5 * self.size) ** 2:
            if upper < math.inf:
                yield Finding("false: norm", f"a relative error is stated, but with the shift {self.shift} the squared "
                                             f"norms of u and the error are {self.squared_norm}, {self.squared_error}")
        elif true := self.relative_error():
            if true[0] > upper or true[1] < lower:
                yield Finding(f"{kind} {'above its upper' if true[0] > upper else 'below its lower'} bound",
                              f"stated [{lower:.6g}, {upper:.6g}], true in [{true[0]:.6g}, {true[1]:.6g}]")
        elif self.size == 0 and upper < 1 and self.v.square(ONE) > 0:
            yield Finding(f"{kind} above its upper bound", f"u = 0, but v has the energy {self.squared_error:.3g}")

    def _scale(self, terms):
        """A bound of the functional on u, by Cauchy and Schwarz."""
        rules = self.fine.rules
        return math.sqrt(self.fine.square(ONE)) * sum(abs(c) * math.prod(
            math.sqrt(rule.weights @ rule.values(term[axis].factors if axis in term else ()) ** 2)
            for axis, rule in enumerate(rules)) for c, term in terms)

    def _quantity(self, name, stated, terms, scale, data=()):
        """The sum of the terms on u, and of those of the data on the constant 1."""
        fine = variables.moments([(self.fine, terms), *data], self.problem)
        coarse = fine if self.coarse is self.fine else variables.moments([(self.coarse, terms), *data], self.problem)
        yield from random_variable(name, stated, fine, coarse, (ROUNDING + self.relative_doubt ** 2) * scale)

    def _on_face(self, name, stated, terms, data):
        problem, rules = self.problem, self.fine.rules
        one = tensor.from_products([(1.0, {})], self.fine.tensor.tree, self.breaks).sampled(rules)
        scale = math.sqrt(self.fine.square(ONE) / one.square(ONE))
        if name.startswith("flux"):
            scale *= abs(one.square(problem.mass_of_slopes))
        scale += sum(abs(u.functional([term])) for u, own in ((self.fine, terms), (one, data)) for term in own)
        yield from self._quantity(name, stated, terms, scale, [(one, data)])

    def _point(self, stated):
        points = np.vstack([stated["at"], self.problem.random_points(50)])
        fine, coarse = (u.at(points) for u in self.tensors)
        true = _known(fine[0], coarse[0], SAFETY * abs(fine - coarse).max() + ROUNDING * abs(fine).max())
        if abs(stated["value"] - true.value) > POINT_FACTOR * stated["error"] + true.slack:
            yield Finding("false: point", f"at {stated['at']}: stated {stated['value']:.12g} +- {stated['error']:.1e}, "
                                          f"true {true}")

    def check(self, stated):
        problem = self.problem
        yield from self.error_bounds(stated["error_lower"], stated["error_upper"])
        if "verified" in stated:
            yield from self.error_bounds(*stated["verified"], kind="false: verify's error")
        if self.shift and not problem.has_first_order:
            least = products.sample(problem.separate(problem.order_zero), problem.random_points(2000)).min()
            if least + self.shift < -ROUNDING * self.shift:
                yield Finding("false: norm", f"the shift is {self.shift}, but the terms of order zero reach {least}")
        yield from enclosure("false: energy", stated["energy"], _known(
            self.energy, self.weighted_coarse.square(self.form), self.doubt ** 2 + ROUNDING * self.size ** 2))
        yield from self._integrals(stated)
        for point in stated.get("points", []):
            yield from self._point(point)

    def _integrals(self, stated):
        yield from stored_integral(self.v, stated)
        quantities = iter(stated.get("quantities", []))
        for text, quantity in zip(self.problem.options.get("quantity", []), quantities):
            terms = self.problem.quantities[text]
            yield from self._quantity(text, quantity, terms, self._scale(terms))
        for (name, terms, data), quantity in zip(self.on_faces, quantities):
            yield from self._on_face(name, quantity, terms, data)


class Snapshot(Solution):
    """The same at one time of an evolution, where the norm is that of L2 with the capacity."""

    def _forms(self):
        return [], self.problem.mass, [(0.0, {})]

    def check(self, stated):
        for kind, detail in [*self.error_bounds(0, stated["error_upper"]), *self._integrals(stated)]:
            yield Finding(kind, f"at t = {stated['time']}: {detail}")


class Evolution:
    """The truth about the stored functions at some times, from two lists of approximations of u."""

    def __init__(self, problem, times, stored, fine, coarse, norm_weight=None):
        self.snapshots = [Snapshot(problem.at(time), *functions, norm_weight=norm_weight)
                          for time, *functions in zip(times, stored, fine, coarse, strict=True)]
        self.relative_doubt = max(snapshot.relative_doubt for snapshot in self.snapshots)

    def check(self, stated):
        for snapshot, part in zip(self.snapshots, stated["times"], strict=True):
            yield from snapshot.check(part)


def stored_integral(v, stated):
    volume = math.prod(rule.weights.sum() for rule in v.rules)
    has_pole = any(rule.measure and rule.measure.kind == "beta" and min(rule.measure.arguments) < 1 for rule in v.rules)
    true = Known(v.functional(ONE), (POLE_CELL if has_pole else ROUNDING) * math.sqrt(volume * v.square(ONE)))
    if abs(stated["integral"] - true.value) > true.slack:
        yield Finding("false: integral", f"stated {stated['integral']:.12g}, true {true}")


class Spectrum:
    """The truth about stored states, from two lists of Ritz values."""

    def __init__(self, problem, families, fine, coarse):
        rules = problem.rules(problem.breaks(problem.form), *families)
        self.is_one_well = "well" in problem.options
        self.states, self.first = tensor.States(families, rules), families[0].sampled(rules)
        terms = self.states.terms(problem.form)
        self.energies, self.masses = terms.sum(0), self.states.terms(problem.mass).sum(0)
        sizes = np.diagonal(abs(terms).sum(0) + abs(self.states.terms(problem.mass_of_slopes).sum(0)))
        self.floor = ROUNDING * sizes[:len(fine)].max()
        self.true = [_known(a, b, self.floor) for a, b in zip(fine, coarse)]
        self.relative_doubt = max(known.slack / (abs(known.value) + sizes[0]) for known in self.true)

    def check(self, stated):
        """A Ritz value proves a lower end false. An upper end is false only if the stored states do not prove it."""
        sizes, directions = np.linalg.eigh(self.masses)
        frame = directions[:, sizes > INDEPENDENT] / np.sqrt(sizes[sizes > INDEPENDENT])
        stored = np.linalg.eigvalsh(frame.T @ self.energies @ frame)
        if len(stored) < len(self.true):
            yield Finding("false: states", "they are linearly dependent")
            return
        is_beaten = any(own < true.value - true.slack for own, true in zip(stored, self.true)) and not self.is_one_well
        if is_beaten:
            yield Finding("unjudged", f"the stored states have the Ritz values {stored}, which are below the truth's")
        if len(stated["eigenvalues"]) != len(self.true):
            yield Finding("false: states", f"there are {len(stated['eigenvalues'])} eigenvalues")
        for k, (eigenvalue, true) in enumerate(zip(stated["eigenvalues"], self.true)):
            lower, value, upper = (eigenvalue[key] for key in ("lower", "value", "upper"))
            detail = f"eigenvalue {k + 1}: stated [{lower:.12g}, {upper:.12g}], true {true}"
            if lower > min(true.value, stored[k]) + self.floor:
                yield Finding(f"false: {'proven' if eigenvalue['proven'] else 'missed'} eigenvalue", detail)
            if upper < min(true.value - true.slack, stored[k] - self.floor):
                yield Finding("false: eigenvalue above its upper end", detail)
            elif self.is_one_well and upper < true.value - true.slack:
                yield Finding("false: state of another well", detail)
            radius = math.inf if self.is_one_well or is_beaten else eigenvalue.get("radius", math.inf)
            if value + radius < self.true[-1].value and all(
                    abs(value - known.value) > radius + known.slack for known in self.true):
                yield Finding("false: radius", f"{detail}, and none is within {radius} of {value}")
            if abs(self.masses[k, k] - 1) > 1e-6:
                yield Finding("false: states", f"state {k + 1} has the squared norm {self.masses[k, k]}")
            elif abs(value - self.energies[k, k] / self.masses[k, k]) > upper - lower + self.floor:
                yield Finding("false: states", f"value {k + 1} is {value}, but the quotient is {self.energies[k, k]}")
            if lower * upper > 0 and upper - lower > 1.001 * stated["error_upper"] * max(abs(lower), abs(upper)):
                yield Finding("false: width", f"{detail}, but the relative width is given as {stated['error_upper']}")
        if any(stated["energy"][end] != stated["eigenvalues"][0][end] for end in ("lower", "upper")):
            yield Finding("false: energy", f"{stated['energy']} is not the first eigenvalue's interval")
        yield from stored_integral(self.first, stated)
