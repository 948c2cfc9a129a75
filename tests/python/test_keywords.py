"""What Python's own values mean as keywords: the same as texts, with the same checks."""

import importlib
import math

import htwave as hw
import numpy as np
import pytest
import scipy.sparse

pytestmark = pytest.mark.filterwarnings("error::htwave.SolveWarning")
POISSON = 3.514425373878843e-2  # the energy of -Laplace u = 1 on the unit square, from its sine series


def solve(*problem, **options):
    return hw.solve(*problem, **{"dim": 2, "quiet": True, **options})


def encloses(interval, exact):
    return float(interval.lower) <= exact * (1 + 1e-12) and exact * (1 - 1e-12) <= float(interval.upper)


def agree(u, v):
    return u.status == v.status == "converged" and u.energy.lower <= v.energy.upper and v.energy.lower <= u.energy.upper


@pytest.fixture(scope="module")
def u():
    return solve()


@pytest.mark.parametrize("line, keywords", [
    ("interaction = 100*x1*x2", dict(interaction=lambda x, y: x * y)),
    ("interaction = 100*x1*x2", dict(interaction=[])),
    ("conductivity = 5+x1", dict(conductivity=lambda x, y: 1 + x)),
    ("potential = 100*x1*x2", dict(potential=np.exp)),
    ("weight = no_such_name", dict(weight=np.exp)),
    ("rhs = 7", dict(rhs=np.multiply)),
    ("dirichlet = x1", dict(dirichlet=np.multiply)),
    ("neumann = 3", dict(neumann=np.multiply, boundary="DN")),
    ("diffusion = file:absent.mtx", dict(diffusion=[1, 2])),
    ("quantity = x1", dict(quantity=np.multiply)),
    ("quantity = x1", dict(quantity=[])),
    ("point = 0.5", dict(point=[]))])
def test_a_keyword_replaces_the_file_s_option(tmp_path, line, keywords):
    (tmp_path / "p.ini").write_text(line)
    found, alone = solve(tmp_path / "p.ini", **keywords), solve(**keywords)
    assert (found.energy, found.quantities, found.points) == (alone.energy, alone.quantities, [])


def test_results_and_quiet_replace_the_file_s_too(tmp_path, u, capsys):
    (tmp_path / "p.ini").write_text("rhs-file = absent.h5\nrhs-file-scale = 3\nfirst-guess = absent.h5\nquiet = true")
    found = solve(tmp_path / "p.ini", rhs=0, rhs_file=u, first_guess=u, quiet=False)
    assert "converged" in capsys.readouterr().out
    assert agree(found, solve(rhs=0, rhs_file=u, rhs_file_scale=3)) and not agree(found, solve(rhs=0, rhs_file=u))


def test_a_wide_number_is_a_number(u):
    value = float(u.integral)
    for rhs in u.integral, [u.integral], np.array(value), lambda x, y: u.integral:
        assert encloses(solve(rhs=rhs).energy, value**2 * POISSON)
    assert encloses(solve(diffusion=u.integral).energy, POISSON / value)
    assert encloses(solve(diffusion=[u.integral, u.integral]).energy, POISSON / value)
    assert encloses(solve(rhs="c", define={"c": u.integral}).energy, value**2 * POISSON)
    tiny = solve(rhs=hw.Wide(-1, -3000)).energy
    assert tiny.lower <= hw.Wide(POISSON, -6000) <= tiny.upper


@pytest.mark.parametrize("numbers", [np.array([1, 2]), [1, 2.0]])
def test_numbers_that_are_added_up_get_a_warning(numbers):
    with pytest.warns(hw.SolveWarning, match="conductivity: the 2 numbers are added up"):
        assert encloses(solve(conductivity=numbers).energy, POISSON / 3)


@pytest.mark.parametrize("formula, field", [
    ("3*y,2+x", ["3*x2", [2, hw.Local(lambda x: x, [0])]]),
    ("3*y,0", [lambda x, y: 3 * y, 0]),
    ("3*x", lambda x: 3 * x),
    ("3*i*x", lambda x, i: 3 * (i + 1) * x),
    ("3,-1", np.array([3, -1]))])
def test_a_field_is_a_list_of_sums_or_one_function_for_all(formula, field):
    options = dict(rhs="x+2*y^2", quantity="x*y^2", norm_weight=1)
    found, written = (solve(drift=drift, **options).quantities["x*y^2"] for drift in (field, formula))
    assert found.lower <= written.upper and written.lower <= found.upper


def test_the_parts_of_an_initial_value_add_up():
    """Each is a multiple of the slowest mode, which decays like exp(-2 pi^2 t) and has the integral 4 / pi^2."""
    mode = "prod(sin(pi*x))"
    parts = [mode, hw.Product(lambda x: np.sin(np.pi * x))]
    found = hw.evolve(dim=2, initial=parts, initial_file=solve(rhs=f"2*pi^2*{mode}", tol=1e-5), until=0.1,
                      times=np.array([0.05, 0.1]), quiet=True)
    assert list(found.times) == [0.05, 0.1]
    assert float(found.integral) == pytest.approx(3 * 4 / np.pi**2 * math.exp(-0.2 * np.pi**2), rel=2e-3)


HIDDEN = np.ma.array([1.0, 2.0], mask=[False, True])


@pytest.mark.parametrize("keywords, cause", [
    (dict(diffusion=HIDDEN), "masked"), (dict(diffusion=[[3, 0], HIDDEN]), "masked"), (dict(rhs=HIDDEN), "masked"),
    (dict(box=HIDDEN), "masked"), (dict(point=[HIDDEN]), "masked"), (dict(reaction=np.ma.masked), "masked"),
    (dict(rhs=lambda x, y: np.ma.masked_less(x, 0.5)), "masked"),
    (dict(potential=lambda x: np.ma.sqrt(x - 0.5)), "masked"),
    (dict(neumann=np.multiply), "no N face"), (dict(neumann=hw.Product(np.exp), boundary="PP", reaction=1), "no N"),
    (dict(dirichlet=np.multiply, boundary="NN", reaction=1), "no D face"),
    (dict(rhs=hw.Interval(hw.Wide(1, 0), hw.Wide(1, 1))), "not Interval"),
    (dict(rhs=hw.Eigenvalue(1, 2, 3, True)), "not Eigenvalue"), (dict(rhs=np.ones((2, 2))), "not ndarray"),
    (dict(diffusion=[[1, 0], [1]]), "shape"), (dict(diffusion=[1, math.nan]), "not finite"),
    (dict(rhs=lambda x, y, z: x), "3 arguments"), (dict(rhs=hw.Local(np.exp, [0.5])), "whole numbers"),
    (dict(rhs=hw.Local(np.exp, [])), "whole numbers"), (dict(rhs=hw.Local(np.multiply, [0])), "more arguments"),
    (dict(rhs=hw.Local(np.exp, [2])), "no coordinate"), (dict(output="a\0b"), "null"), (dict(quiet="maybe"), "true"),
    *((dict([(keyword, lambda x, y: np.where(x < 0.5, math.nan, 1))], boundary="DN"), "finite")
      for keyword in ("rhs", "interaction", "conductivity", "dirichlet", "neumann", "quantity")),
    (dict(drift=["x2"]), "1 components"), (dict(drift=[1, 2, 3]), "3 components"),
    (dict(drift=[np.multiply, 1, 1]), "3 components"), (dict(convection=lambda x, y: x), "give a list"),
    (dict(convection=[0, lambda x, y: math.nan * x]), "finite"),
    (dict(conductivity=lambda x, y: x - 0.5), "positive"), (dict(weight=lambda x: x - 0.5), "positive")])
def test_bad_values_are_refused_by_keyword(keywords, cause):
    with pytest.raises(ValueError, match=f"^{next(iter(keywords))}.*{cause}"):
        solve(**keywords)


@pytest.mark.parametrize("keywords, message", [
    (dict(restart="auto"), 'restart="auto" needs checkpoint'),
    (dict(method="galerkin", preset="paper"), 'preset has no effect with method="galerkin"'),
    (dict(rhs_file_scale=2), "rhs_file_scale has no effect without rhs_file"),
    (dict(count=2), "count has no effect with htwave.solve"),
    (dict(tree="--max-rank"), "tree: '--max-rank' is not balanced or linear"),
    (dict(conductivity=["1", np.multiply]), "conductivity: give formulas or callables, not both"),
    (dict(rhs=""), "rhs needs a value"), (dict(help="yes"), "unknown keyword help"),
    (dict(dim=None), "dim is required")])
def test_messages_are_in_keywords_but_for_what_they_quote(keywords, message):
    with pytest.raises(ValueError) as error:
        solve(**keywords)
    assert str(error.value) == message


def test_a_message_names_the_line_of_the_problem_file(tmp_path):
    (tmp_path / "p.ini").write_text("rhs = 2\nmax-rank = 0")
    with pytest.raises(ValueError, match="p.ini', line 2: max_rank: '0' is not"):
        solve(tmp_path / "p.ini")


@pytest.mark.parametrize("keyword", ["rhs", "dirichlet", "neumann", "rhs_file"])
def test_eigen_refuses_data_in_any_form(u, keyword):
    with pytest.raises(ValueError, match=f"^{keyword} has no effect with htwave.eigen$"):
        hw.eigen(dim=2, **{keyword: u if "_" in keyword else np.multiply})


def test_a_bad_callable_quantity_is_refused_before_the_solve(tmp_path):
    with pytest.raises(ValueError, match="^quantity"):
        solve(quantity=lambda x, y: math.nan * x, output=tmp_path / "u.h5")
    assert list(tmp_path.iterdir()) == []


def test_the_manual_lists_the_keywords_that_may_change_between_solves(source_dir):
    table = (source_dir / "docs/python.md").read_text().split("| for | keywords |")[1].split("\n\n")[0]
    native = importlib.import_module("htwave._native")
    assert set(table.split("`")[1::2]) == {name for name, (_, may_change) in native.keywords.items() if may_change}


def test_masked_points_are_refused_and_an_empty_mask_is_not(u):
    with pytest.raises(ValueError, match="masked"):
        u.function(HIDDEN / 4)
    assert encloses(solve(diffusion=np.ma.array([2, 2])).energy, POISSON / 2)


@pytest.mark.parametrize("kind", [scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_repeated_entries_of_a_sparse_matrix_add_up(kind):
    matrix = kind(([150, 50, 3, -3, 300, -100], [0, 0, 1, 1, 1, 1], [0, 4, 6]), shape=(2, 2))
    for same in matrix, matrix.tocoo():
        assert encloses(solve(diffusion=same).energy, POISSON / 200) and same.nnz == 6


@pytest.mark.parametrize("callables, formulas", [
    (dict(rhs=np.vectorize(lambda x, y: math.exp(x) * y)), dict(rhs="exp(x)*y")),
    (dict(potential=np.vectorize(lambda x, i: (i + 1) * x)), dict(potential="i*x")),
    (dict(rhs=hw.Product(np.vectorize(lambda x: 0 if x < 0.5 else x))), dict(rhs="prod(x*(x>=0.5))"))])
def test_vectorised_functions(callables, formulas):
    assert agree(solve(**callables), solve(**formulas))


def test_a_result_s_function_is_a_callable_in_one_dimension_too():
    parabola = solve(dim=1).function  # x (1 - x) / 2, whose energy as a load is 17 / 20160
    assert float(solve(dim=1, rhs=parabola).energy.upper) == pytest.approx(17 / 20160, rel=1e-5)


@pytest.mark.parametrize("operator", [dict(dim=2, conductivity="prod(1+x)"), dict(dim=4, interaction="chain(xi*xj)")])
def test_a_reused_solver_takes_every_load_that_a_fresh_solve_takes(operator):
    load = solve(dim=operator["dim"])
    solver = hw.Solver(**operator, quiet=True)
    first = solver.solve()
    assert agree(solver.solve(rhs=0, rhs_file=load), solve(**operator, rhs=0, rhs_file=load))
    assert agree(solver.solve(rhs=0, rhs_file=first), solve(**operator, rhs=0, rhs_file=first))
    assert agree(solver.solve(), first)


def test_a_callable_may_be_zero_or_vanish_on_a_face():
    u = solve(dim=1, boundary="ND", rhs=lambda x: 0 * x, conductivity="1+x", dirichlet=1)
    assert (u.error_upper, u.data_error) == (0, "estimated")
    u = solve(dim=1, boundary="ND", weight=np.sqrt)
    assert float(u.energy.lower) <= 0.5 <= float(u.energy.upper)
    u = solve(dim=1, box="1:2", boundary="DN", weight=lambda x: 2 - x, rhs="(2-x)^2", tol=1e-5, max_memory="200M")
    assert float(u.energy.lower) <= 1 / 45 <= float(u.energy.upper) < 1.001 / 45


def test_the_jump_of_a_callable_potential_is_no_well():
    problem = dict(box="0:12", boundary="PP", interaction="0.01*cos(pi*x1/6)*sin(pi*x2/12)^2", tol=0.1)
    assert agree(solve(potential=lambda x, i: 0.371 * (i == 1) * (x >= 7.38), **problem),
                 solve(potential="0.371*(i==2)*(x>=7.38)", **problem))


def test_callables_may_be_constant_or_have_poles_or_a_wide_range():
    u = solve(rhs=lambda x, y: 0 * x, dirichlet=lambda x, y: 3 + 0 * x)
    assert (u.error_upper, float(u.integral)) == (0, pytest.approx(3))
    assert float(solve(dim=1, rhs=0, dirichlet=lambda x: -2 + 0 * x).integral) == pytest.approx(-2)
    with pytest.raises(ValueError, match="zero at every sample"):
        solve(rhs=lambda x, y: 0 * x)
    u = solve(dim=1, potential=lambda x: 2 / x**2)
    assert float(u.energy.lower) <= 1 / 27 <= float(u.energy.upper)
    assert agree(solve(conductivity=lambda x, y: np.exp(-4 * x * y), tol=0.5),
                 solve(conductivity="exp(-4*x*y)", tol=0.5))
