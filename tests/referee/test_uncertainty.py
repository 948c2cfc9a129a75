"""The referee's truth under distributions, against closed forms, and its checks against slightly false statements."""

import math

import numpy as np
import pytest

from referee import line, manufacture, measures, rod, tables
from referee.problem import Problem
from referee.test_truth import TREES, around, problem_of, truth_about


@pytest.mark.parametrize("text, mean, square", [
    ("uniform(1,4)", 2.5, 7), ("normal(1,2)", 1, 5), ("lognormal(0,0.5)", math.exp(1 / 8), math.exp(1 / 2)),
    ("loguniform(1,e)", math.e - 1, (math.e ** 2 - 1) / 2), ("beta(0.1,0.4)", 0.2, 0.11 / 0.75),
    ("triangular(0,0,3)", 1, 1.5), ("triangular(-1,0,1)", 0, 1 / 6)])
def test_moments_of_the_distributions(text, mean, square):
    measure = measures.Measure(text)
    rule = line.Rule([measure.cells], measure)
    assert [rule.weights @ rule.x, rule.weights @ rule.x ** 2] == pytest.approx([mean, square], rel=1e-10, abs=1e-14)


@pytest.mark.parametrize("kind, value", [("linear", 4.5), ("cubic", 1.5 ** 3), ("constant", 8), ("steps", 1)])
def test_tables_interpolate_as_the_manual_says(kind, value):
    grid = np.arange(4.0)
    table = tables.Table("k=none").holding(kind, [grid, grid], np.outer(grid ** 3, np.ones(4)))
    assert problem_of(dim=1, table=[table]).parse("k(1.5,2.2)") == pytest.approx(value)


def statement(mean, deviation, first, total):
    return {**around(mean), "standard_deviation": around(deviation),
            "sobol": {"first": list(map(around, first)), "total": list(map(around, total))}}


@pytest.fixture(scope="module")
def wall():
    """u = p1 p2 x, with the means 1 and 1/2 of p1 and p2, and the variances 1 and 1/12."""
    problem = problem_of(dim=1, parameters=2, distribution="normal(1,1),beta(1,1)", boundary="DR", robin=2, rhs=0,
                         ambient="1.5*p1*p2", flux=["x1=0", "x1=1"], **{"face-mean": ["x1=1"]})
    return truth_about(problem, manufacture.solution(problem, "0.99*p1*p2*x", TREES[3]), 0)


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("factors, kind", [
    ((1, 1, 1, 1), None), ((1.00001, 1, 1, 1), "quantity"), ((1, 1.00001, 1, 1), "deviation"),
    ((1, 1, 1.00001, 1), "Sobol index"), ((1, 1, 1, 1.00001), "Sobol index")])
def test_each_slightly_false_statement_about_a_face_is_found(wall, place, factors, kind):
    def quantity(k, sign):
        a, b, c, d = factors if k == place else (1, 1, 1, 1)
        return statement(a * sign / 2, b * math.sqrt(5 / 12), [c * 0.6, 0.2], [0.8, d * 0.4])

    stated = {"error_lower": 0.0099999, "error_upper": 0.0100001, "energy": around(2), "integral": 0.99 / 4,
              "quantities": [quantity(k, sign) for k, sign in enumerate((-1, 1, 1))]}
    assert [finding.kind for finding in wall.check(stated)] == [f"false: {kind}"] * bool(kind)


def test_the_rod_and_the_elements_agree_on_a_lognormal_field():
    problem = Problem(dict(dim="1", parameters="2", distribution="normal", boundary="DN", quantity=["x1"],
                           conductivity="exp(series(0.3*p*x1^k/k))"))
    v = manufacture.solution(problem, "x*(1-x/2)*(1-0.1*p1*x)", TREES[3])
    elements, closed = truth_about(problem, v, 0), rod.Rod(problem, v)
    error, moments = math.sqrt(elements.squared_error / elements.energy), closed.moments("x1")
    shares = [np.array(parts) / moments.deviation ** 2 for parts in (moments.first, moments.total)]
    stated = {"error_lower": 0.9999 * error, "error_upper": 1.0001 * error, "energy": around(elements.energy),
              "integral": 1 / 3, "quantities": [statement(moments.mean, moments.deviation, *shares)]}
    assert not [*elements.check(stated), *closed.check(stated)]
    assert [finding.kind for finding in closed.check({**stated, "error_upper": 0.9999 * error})] == ["false: error"]
