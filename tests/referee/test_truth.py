"""The referee's own solver and checks, against closed forms. Nothing here runs htwave."""

import math

import numpy as np
import pytest

from referee import case, checks, dense, formula, manufacture, marching, run, spectrum, states, tensor
from referee.problem import Problem

TREES = {1: 0, 2: (0, 1), 3: ((0, 1), 2), 4: ((0, 1), (2, 3))}


def problem_of(**options):
    return Problem({name: value if isinstance(value, list) else str(value) for name, value in options.items()})


def truth_about(problem, v, level=2, shift=0):
    fine, coarse = (dense.solve(problem, k, TREES[len(problem.axes)]) for k in (level, level - 1))
    return checks.Solution(problem, v or fine, fine, coarse, shift, problem.options.get("norm-weight"))


@pytest.mark.parametrize("text, value", [
    ("prod(1+i*x)", 1.5 * 5 * 10), ("sum(x,2)", 4 * 5.5), ("chain(xi*xj)", 7), ("ring(i*xj)", 2 + 6 + 1.5),
    ("pairs(xi-xj)", -5), ("-2^2+2^3^2", 508), ("(x1<1)+(x2>1)-where(x3>1 and x1>1,7,1)", 1),
    ("x1-(x2-x3)/(-2)^2", 0.75)])
def test_formulas_mean_what_the_manual_says_and_survive_being_written(text, value):
    tree, point = formula.parse(text, dim=3), {"x1": 0.5, "x2": 2.0, "x3": 3.0}
    assert formula.evaluate(tree, point) == pytest.approx(value)
    assert formula.evaluate(formula.parse(formula.write(tree)), point) == pytest.approx(value)
    assert eval(formula.write(tree, python=True), {"np": np, **point}) == pytest.approx(value)


@pytest.mark.parametrize("options, integral", [
    (dict(dim=1, reaction=-1, dirichlet=1, rhs=0), 2 * math.tan(0.5)),
    # With D and N faces and f = 1, it is the integral of (1 - x)^2 / k.
    (dict(dim=1, boundary="DN", conductivity="1+9*(x<0.3)"), (1 - 0.7 ** 3) / 30 + 0.7 ** 3 / 3),
    (dict(dim=1, boundary="DN", conductivity="(x-0.3)^2+1e-6"),
     1 - 1.4 * math.log(0.490001 / 0.090001) / 2 + 489.999 * (math.atan(700) + math.atan(300))),
    (dict(dim=1, boundary="NR", robin=2, rhs=0, neumann="1-side"), 1),  # u = 3/2 - x
    (dict(dim=1, potential="2/x^2", rhs="4*x"), 1 / 12),  # u = x^2 - x^3
    (dict(dim=1, parameters=1, conductivity="2+p1"), math.log(3) / 24),
    (dict(dim=1, convection=300), (0.5 - 1 / 300) / 300),  # u = (x - exp(300 (x - 1))) / 300
    (dict(dim=1, drift="2*(x<0.5)", boundary="DN", dirichlet=1, rhs=0), math.e - 0.5),  # u' = v u
    # u = exp(200 (x - 1)) exp(-100 y)
    (dict(dim=2, convection="200,-100", dirichlet="exp(200*(x-1)-100*y)", rhs=0), 1 / 20000),
    (dict(dim=2), sum(64 / (math.pi ** 6 * m * m * n * n * (m * m + n * n))
                      for m in range(1, 999, 2) for n in range(1, 999, 2))),
])
def test_dense_integrals(options, integral):
    assert truth_about(problem_of(**options), None).fine.functional(checks.ONE) == pytest.approx(integral, rel=1e-8)


@pytest.mark.parametrize("options, solution", [
    (dict(dim=2, box="-1:1,0:2", boundary="DR,ND", robin=3, diffusion="tridiag:2,-1", weight="2+x/i",
          conductivity="2+sin(x*y)", potential="5*(x<0.3)", interaction="-x*y"), "exp(x)*cos(y)+x"),
    (dict(dim=2, boundary="PP,NN", conductivity="1+y"), "cos(2*pi*x)*y+exp(y)"),
    (dict(dim=2, parameters=1, conductivity="2+p1*x", boundary="DN"), "exp(p1)*x*y"),
    (dict(dim=2, boundary="DR,ND", robin=3, convection="8*(0.5-y),8*(x>0.3)", drift="x[i-1]-abs(x-0.4)", reaction=9),
     "exp(x)*cos(y)+x"),
    (dict(dim=2, parameters=1, convection="(20+5*p1)*i", boundary="DN"), "exp(p1)*x*y"),
])
def test_dense_and_manufactured_solutions_agree_within_the_estimate(options, solution):
    problem = problem_of(**options, **manufacture.data_for(problem_of(**options), solution))
    truth = truth_about(problem, manufacture.solution(problem, solution, TREES[len(problem.axes)]), level=1)
    assert math.sqrt(truth.squared_error) <= truth.doubt + checks.ROUNDING * truth.size < 1e-2 * truth.size


def test_a_field_is_a_list_or_one_formula_with_neighbours():
    problem = problem_of(dim=3, convection="i*x+x[i-1]-x[i+2]", drift="max(x,y),x,0")
    point = {"x1": 0.5, "x2": 2.0, "x3": 3.0}
    assert [formula.evaluate(tree, point) for tree in problem.convection + problem.drift] == [-2.5, 4.5, 11, 2, 0.5, 0]


@pytest.mark.parametrize("options, weight, lowest", [
    (dict(dim=2, convection="50*(y-0.5),9", reaction=-1), None, 2 * spectrum.PROOF_MARGIN * math.pi ** 2 - 1),
    (dict(dim=1, parameters=1, drift="(2*p1-4)*x"), None, spectrum.PROOF_MARGIN * math.pi ** 2 - 3),
    (dict(dim=1, convection=6), "exp(-6*x)", spectrum.PROOF_MARGIN * math.pi ** 2 + 9),
    # The form is that of an oscillator with the potential x^2 / 4 - 1 / 2.
    (dict(dim=3, box="-8:8", drift="-x"), "prod(exp(x^2/2))", 1.5 * (spectrum.PROOF_MARGIN ** 0.5 - 1))])
def test_coercivity(options, weight, lowest):
    assert spectrum.coercivity(problem_of(**options), weight) == pytest.approx(lowest, rel=1e-3)


def evolution_of(problem, stored, level):
    tree = TREES[len(problem.axes)]
    fine, coarse = (marching.evolve(problem, k, tree, problem.times) for k in (level, level - 1))
    stored = [manufacture.solution(problem.at(time), stored, tree) for time in problem.times]
    return checks.Evolution(problem, problem.times, stored, fine, coarse, problem.options.get("norm-weight"))


def cooling(time):
    """The integral of the solution of the heat equation on (0, 1) with the initial value 1, by its sine series."""
    return sum(8 / (n * math.pi) ** 2 * math.exp(-(n * math.pi) ** 2 * time) for n in range(1, 99, 2))


@pytest.mark.parametrize("options, integrals", [
    (dict(dim=1, initial=1, times=0.01, until=2.5), [cooling(0.01), cooling(2.5)]),
    (dict(dim=1, initial="x<0.5", capacity=4, until=0.2), [cooling(0.05) / 2]),
    (dict(dim=1, initial=0, dirichlet=1, until=0.1), [1 - cooling(0.1)]),
    (dict(dim=1, initial=1, conductivity="1+(t>0.03)", until=0.1), [cooling(0.17)]),
    (dict(dim=1, boundary="NN", drift="sin(9*t)-x", initial="x<0.3", rhs="t<0.2", until=0.5), [0.5]),
    (dict(dim=4, initial="1+(x2<0.5)", reaction="-200*t", until=0.1), [1.5 * math.e * cooling(0.1) ** 4])])
def test_integrals_in_time(options, integrals):
    problem = problem_of(**options)
    found = marching.evolve(problem, 2, TREES[problem.dim], problem.times)
    assert [u.sampled(problem.rules(problem.breaks([]), u)).functional(checks.ONE)
            for u in found] == pytest.approx(integrals, rel=5e-7, abs=0)


@pytest.mark.parametrize("options, solution", [
    (dict(dim=1, boundary="RD", robin=2, capacity="1+(x<0.3)", conductivity="1+x*t", drift="40*cos(t)"), "sin(3*x-t)"),
    (dict(dim=2, boundary="DN,PP", capacity="1+x*y", convection="3*y,-t*x"), "exp(x*t)*(2+sin(2*pi*y))")])
def test_marched_and_manufactured_solutions_agree_within_the_estimate(options, solution):
    data = manufacture.data_for(problem_of(**options, until=0.5), solution)
    truth, = evolution_of(problem_of(**options, **data, until=0.5), solution, 1).snapshots
    assert math.sqrt(truth.squared_error) <= truth.doubt < 1e-2 * truth.size


def test_the_estimate_covers_a_singular_corner():
    problem = problem_of(dim=2, conductivity="1+99*(x<0.3)*(y<0.3)")
    truth = truth_about(problem, dense.solve(problem, 3, TREES[2]), level=1)
    assert truth.doubt / 30 < math.sqrt(truth.squared_error) < truth.doubt


@pytest.mark.parametrize("options, levels", [
    (dict(dim=1, box="-7:7", potential="x^2-0.1*x"), [0.9975, 2.9975]),
    (dict(dim=1, box="0:12", potential="x^2+2/x^2-10"), [-5, -1]),
    (dict(dim=1, box="-1:1", boundary="NN", conductivity="1-x^2"), [0, 2, 6, 12]),
    (dict(dim=5, box="0:2*pi", boundary="PP", reaction=-1), [-1, 0, 0, 0]),
    (dict(dim=2, box="-7:7", potential="x^2", interaction="1.2*x*y"), [0.4 ** 0.5 * n + 1.6 ** 0.5 for n in (1, 3, 5)]),
])
def test_eigenvalues(options, levels):
    assert spectrum.ritz_values(problem_of(**options), len(levels), 3) == pytest.approx(levels, abs=1e-7)


def test_normal_modes_agree_with_the_dense_solver():
    problem = problem_of(dim=2, box="-9:9", diffusion="tridiag:1,0.3", potential="i*x^2", interaction="x*y+x-1")
    assert spectrum.normal_modes(problem, 3) == pytest.approx(spectrum.ritz_values(problem, 3, 3), abs=1e-5)


def test_room_for_negative_terms_is_a_share_of_the_lowest_eigenvalue():
    room = spectrum.room_for_negative_terms(problem_of(dim=2, boundary="DD,DN", reaction=-3))
    assert room == pytest.approx(spectrum.PROOF_MARGIN * 1.25 * math.pi ** 2 - 3)


def around(value, width=1e-6):
    return {"lower": value - width, "upper": value + width}


# For -u'' = 2 (2 + p), u = (2 + p) x (1 - x). v is 0.99 u.
RIGHT = {"error_lower": 0.009999, "error_upper": 0.010001, "energy": around(13 / 9), "integral": 0.33,
         "quantities": [{**around(1 / 3), "standard_deviation": around(1 / 108 ** 0.5)}],
         "points": [{"at": [0.5, 0], "value": 0.5, "error": 1e-9}]}


@pytest.mark.parametrize("change, kind", [
    ({}, None), ({"error_upper": 0.0099995}, "error above its upper bound"),
    ({"error_lower": 0.0100005}, "error below its lower bound"), ({"energy": around(1.44444)}, "energy"),
    ({"integral": 0.330001}, "integral"), ({"quantities": [around(0.33333)]}, "quantity"),
    ({"quantities": [{**around(1 / 3), "standard_deviation": around(0.0962)}]}, "deviation"),
    ({"points": [{"at": [0.5, 0], "value": 0.50001, "error": 1e-9}]}, "point"),
    ({"verified": [0.001, 0.002]}, "verify's error above its upper bound")])
def test_each_slightly_false_statement_of_a_solve_is_found(change, kind):
    problem = problem_of(dim=1, parameters=1, rhs="2*(2+p1)", quantity=["1"])
    truth = truth_about(problem, manufacture.solution(problem, "0.99*(2+p1)*x*(1-x)", TREES[2]))
    assert [finding.kind for finding in truth.check({**RIGHT, **change})] == [f"false: {kind}"] * bool(kind)


# For u = x, b = 3, v = 1 and rho = 1 + x, a(u, rho u) = 2 + 5/2 - 7/6, and the D face at 1 takes 2 from the squared
# norm. With the shift 12 that is 25/3. For the error 0.01 x (1 - x) it is 1e-4 (1/2 - 1/15 + 3/5).
ERROR = 0.01 * (31 / 30 / (25 / 3)) ** 0.5


@pytest.mark.parametrize("change, kind", [
    ({}, None), ({"error_upper": 0.9999 * ERROR}, "error above its upper bound"),
    ({"error_lower": 1.0001 * ERROR}, "error below its lower bound"), ({"energy": around(3.3333)}, "energy"),
    ({"quantities": [around(0.50001)]}, "quantity")])
def test_each_slightly_false_statement_with_first_order_terms_is_found(change, kind):
    problem = problem_of(dim=1, convection=3, drift=1, rhs=4, dirichlet="x", quantity=["1"], **{"norm-weight": "1+x"})
    truth = truth_about(problem, manufacture.solution(problem, "x+0.01*x*(1-x)", 0), 1, shift=12)
    right = {"error_lower": 0.99999 * ERROR, "error_upper": 1.00001 * ERROR, "energy": around(10 / 3),
             "integral": 0.5 + 0.01 / 6, "quantities": [around(0.5)]}
    assert [finding.kind for finding in truth.check({**right, **change})] == [f"false: {kind}"] * bool(kind)


@pytest.fixture(scope="module")
def heating():
    """u = t, and v = t + 0.01 x. With m rho = (1 + x)^2, the squared norms of 1 and x are 7/3 and 31/30."""
    return evolution_of(problem_of(dim=1, boundary="NN", capacity="1+x", rhs="1+x", times=0.5, until=1,
                                   quantity=["t*x"], **{"norm-weight": "1+x"}), "t+0.01*x", 1)


@pytest.mark.parametrize("change, kind", [
    ({}, None), ({"error_upper": 0.9999 * 0.02 * (31 / 70) ** 0.5}, "error above its upper bound"),
    ({"integral": 0.505001}, "integral"), ({"quantities": [around(0.12501)]}, "quantity")])
def test_each_slightly_false_statement_at_an_early_time_is_found(heating, change, kind):
    first, last = ({"time": t, "error_upper": 1.00001 * 0.01 / t * (31 / 70) ** 0.5, "integral": t + 0.005,
                    "quantities": [around(t * t / 2)]} for t in (0.5, 1))
    found = heating.check({"times": [{**first, **change}, last]})
    assert [finding.kind for finding in found] == [f"false: {kind}"] * bool(kind)


@pytest.mark.parametrize("change, asked, kind", [
    ({}, [1, 2], None), ({}, [1.5, 2], "times"), ({"error_upper": 0.1}, [2], "accounts differ"),
    ({"integral": 1}, [2], "accounts differ")])
def test_contradictions_between_times_are_found(change, asked, kind):
    times = [{"time": t, "error_upper": 0.2 / t, "integral": t, "quantities": []} for t in (1, 2)]
    stated = {**times[-1], "status": "converged", "error_upper": 0.2, "times": times, **change}
    assert [finding.kind for finding in checks.stored_times(stated, asked)] == [f"false: {kind}"] * bool(kind)


@pytest.mark.parametrize("tolerance, kinds", [(0.1, []), (0.099, ["false: width"])])
def test_a_quantity_that_is_wider_than_the_tolerance_is_found(tolerance, kinds):
    stated = {"times": [{"time": 1, "quantities": [around(0), around(-0.95, 0.05)]}]}
    problem = problem_of(dim=1, quantity=["0", "x"])
    assert [finding.kind for finding in checks.narrow_quantities(problem, stated, tolerance)] == kinds


@pytest.mark.parametrize("lower, upper, proven, kinds", [
    (9.8696, 10.0001, True, []), (9.8697, 10.0001, True, ["false: proven eigenvalue"]),
    (9.8697, 10.0001, False, ["false: missed eigenvalue"]),
    (9, 9.8695, True, ["false: eigenvalue above its upper end"])])
def test_each_slightly_false_eigenvalue_is_found(lower, upper, proven, kinds):
    problem = problem_of(dim=1)
    state = tensor.from_products(problem.separate(problem.parse("sqrt(30)*x*(1-x)")), 0, problem.breaks([]))
    truth = checks.Spectrum(problem, [state], *(spectrum.ritz_values(problem, 1, level) for level in (1, 0)))
    interval = {"lower": lower, "value": 10, "upper": upper, "proven": proven}
    stated = {"eigenvalues": [interval], "energy": interval, "error_upper": 1, "integral": 30 ** 0.5 / 6}
    assert [finding.kind for finding in truth.check(stated)] == kinds


@pytest.mark.parametrize("radius, kinds", [(0.14, []), (0.13, ["false: radius"])])
def test_a_radius_must_reach_an_eigenvalue(radius, kinds):
    problem = problem_of(dim=1)
    family = [tensor.from_products(problem.separate(problem.parse(text)), 0, problem.breaks([]))
              for text in ("sqrt(30)*x*(1-x)", "sqrt(840)*x*(1-x)*(x-0.5)")]
    truth = checks.Spectrum(problem, family, *(spectrum.ritz_values(problem, 2, level) for level in (1, 0)))
    levels = [{"lower": 9, "value": value, "upper": value, "proven": True, "radius": own}
              for value, own in ((10, radius), (42, 3))]
    stated = {"eigenvalues": levels, "energy": levels[0], "error_upper": 1, "integral": 30 ** 0.5 / 6}
    assert [finding.kind for finding in truth.check(stated)] == kinds


@pytest.mark.parametrize("weights, entry, kinds", [
    ((0.64, 0.36), 0.5, []), ((0.63, 0.36), 0.5, ["false: assignment"]), ((0.64, 0.36), 0.503, ["false: matrix"])])
def test_false_weights_and_matrices_are_found(weights, entry, kinds):
    problem = problem_of(dim=2, quantity=["x1"])
    terms = problem.separate(problem.parse("2*sin(pi*x)*(0.8*sin(pi*y)+0.6*sin(2*pi*y))"))
    state = tensor.from_products(terms, TREES[2], problem.breaks([]))
    stated = {"status": "converged", "matrices": [{"values": [[entry]]}], "eigenvalues": [{"assignment": [
        {"quantum_numbers": [0, n], "weight": weight} for n, weight in enumerate(weights)]}]}
    assert [finding.kind for finding in states.check(problem, [state], stated, True)] == kinds


@pytest.mark.parametrize("change, kind", [
    ({"integral": None}, "not a number"), ({"error_lower": math.nan}, "not a number"),
    ({"energy": around(1, -1e-9)}, "ends out of order"), ({"error_upper": 0.2}, "converged")])
def test_contradictions_are_found(change, kind):
    found = checks.consistency({**RIGHT, "status": "converged", **change}, 0.1)
    assert [finding.kind for finding in found] == [f"false: {kind}"]


def test_draws_repeat_and_reach_every_feature(tmp_path):
    assert all(run.draw("a", k, tmp_path).options == run.draw("a", k, tmp_path).options for k in range(20))
    names = [feature.name for group in run.GROUPS for feature in group.features]
    drawn = {feature.name for k in range(3000) for feature in case.choose(run.GROUPS, "a", k)}
    assert sorted(drawn) == sorted(names)


def test_only_possible_pairs_are_reported_missing():
    first, second = case.Group(), case.Group()
    first.tag("a")
    first.tag("b")
    second.tag("c", needs=["a"])
    second.tag("d")
    assert case.missing_pairs([first, second], [["a", "d"]]) == [("a", "c"), ("b", "d")]
