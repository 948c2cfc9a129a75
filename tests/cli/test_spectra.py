"""Levels above the ground state, assignments and matrices of quantities, against oscillators in closed form."""

import json
import math
import re

import h5py
import htwave as hw
import numpy as np
import pytest
import scipy.special

# -Laplace + x' K x. The couplings form the chain 1, 3, 2, 4, which the solver may follow.
K = np.array([[1, 0, 0.3, 0], [0, 2, 0.25, 0.2], [0.3, 0.25, 3, 0], [0, 0.2, 0, 3.6]])
COUPLED = ["--dim=4", "--box=-7:7", "--count=5", "--tol=1e-6", "--interaction=" + "+".join(
    f"{K[i, j] * (1 + (i < j))}*x{i + 1}*x{j + 1}" for i, j in np.argwhere(np.triu(K)))]
SQUARES, MODES = np.linalg.eigh(K)
FREQUENCIES = np.sqrt(SQUARES)


def eigen(htwave, *arguments, **options):
    run = htwave("eigen", *arguments, "--output=u.h5", "--summary=u.json", **options)
    return run, json.loads((htwave.folder / "u.json").read_text())


def first_entries(summary):
    return [matrix["values"][0][0] for matrix in summary["matrices"]]


@pytest.fixture(scope="module")
def coupled(module_htwave):
    return eigen(module_htwave, *COUPLED, "--quantity=x2", "--quantity=1", "--quantity=pairs(xi*xj)",
                 "--quantity=pairs(xi^2*xj^2*i)", np=2)


def test_the_printed_levels_enclose_the_quanta_of_the_normal_modes(coupled, module_htwave):
    for text in coupled[0].stdout, module_htwave("info", "u.h5").stdout:
        rows = re.findall(r"^ +([2-5]) +([\d.]+) +([\d.]+) +([\d.]+) +(v\d) \(0\.\d\d\)", text, re.M)
        assert [row[4] for row in rows] == ["v1", "v2", "v3", "v4"]
        for (_, value, lower, upper, _), exact in zip(rows, 2 * FREQUENCIES):
            assert float(lower) <= exact <= float(upper) <= float(lower) + 3e-5
            assert float(lower) <= float(value) <= float(upper)
        assert "estimated matrix of Q4 = pairs(xi^2*xj^2*i)" in text


def test_the_weights_are_the_overlaps_of_gaussians(coupled):
    own, root = np.diag(np.sqrt(np.diag(K))), MODES * FREQUENCIES @ MODES.T
    ground = 2**4 * math.sqrt(np.linalg.det(own) * np.linalg.det(root)) / np.linalg.det(own + root)
    single = ground * (2 * np.sqrt(own) @ np.linalg.inv(own + root) @ MODES * np.sqrt(FREQUENCIES))**2
    first, *others = (level["assignment"] for level in coupled[1]["eigenvalues"])
    assert first == [{"quantum_numbers": [0] * 4, "weight": pytest.approx(ground, abs=1e-3)}]
    for assignment, weights in zip(others, single.T):
        assert assignment == [{"quantum_numbers": np.eye(4)[i].tolist(), "weight": pytest.approx(weights[i], abs=2e-3)}
                              for i in np.argsort(-weights) if weights[i] > 0.02]
    assert max(map(len, others)) > 1


def test_the_matrices_are_those_of_the_normal_modes(coupled):
    position, one, pairs, unlike = (np.array(matrix["values"]) for matrix in coupled[1]["matrices"])
    covariance = MODES / (2 * FREQUENCIES) @ MODES.T
    assert abs(position[0]) == pytest.approx([0, *abs(MODES[1]) / np.sqrt(2 * FREQUENCIES)], abs=2e-3)
    assert (position == position.T).all() and one == pytest.approx(np.eye(5), abs=2e-3)
    assert pairs[0, 0] == pytest.approx(np.triu(covariance, 1).sum(), abs=1e-3)
    fourth = np.outer(np.diag(covariance), np.diag(covariance)) + 2 * covariance**2
    assert unlike[0, 0] == pytest.approx(np.arange(1, 5) @ np.triu(fourth, 1).sum(1), abs=1e-3)


def test_python_reads_what_the_summary_says(coupled, module_htwave):
    result, summary = hw.load(module_htwave.folder / "u.h5"), coupled[1]
    assert {name: matrix.tolist() for name, matrix in result.matrices.items()} == {
        matrix["expression"]: matrix["values"] for matrix in summary["matrices"]}
    assert json.loads(json.dumps([[product._asdict() for product in own] for own in result.assignments])) == [
        level["assignment"] for level in summary["eigenvalues"]]
    lines = hw.transitions(result, "x2")
    assert all(line.lower <= exact <= line.upper for line, exact in zip(lines, 2 * FREQUENCIES))
    assert sum(line.intensity for line in lines) == pytest.approx(1, abs=3e-3)  # Thomas, Reiche and Kuhn's sum rule


@pytest.mark.parametrize("dataset, value", [("assignments/states", 5), ("assignments/quanta", -1),
                                            ("assignments/weights", np.nan), ("matrices/0/values", np.inf)])
def test_damage_is_noticed(coupled, module_htwave, htwave, dataset, value):
    (htwave.folder / "u.h5").write_bytes((module_htwave.folder / "u.h5").read_bytes())
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        file[dataset][0] = value
    assert "damaged" in htwave("info", "u.h5", expect=None).stderr
    with pytest.raises(hw.ResultError):
        hw.load(htwave.folder / "u.h5")


def test_the_signs_are_those_of_the_stored_states_and_callables_serve():
    result = hw.eigen(dim=2, box=[(-7, 7), (-6, 5)], potential="i*x^2", interaction="0.5*x1*x2", count=4, quiet=True,
                      quantity=["x1+exp(-(x1-x2)^2)", lambda x, y: np.sin(x + 0.3 * y)])
    grids = [state.slice([0, 1], points=121) for state in result.states]
    x, y = np.meshgrid(*grids[0][0], indexing="ij")
    states = np.array([values for _, values in grids]) * math.sqrt(14 * 11) / 120
    for matrix, f in zip(result.matrices.values(), (x + np.exp(-(x - y)**2), np.sin(x + 0.3 * y)), strict=True):
        assert matrix == pytest.approx(np.einsum("ixy,xy,jxy->ij", states, f, states), abs=1e-4)


def test_high_dimension_keeps_labels_short_and_products_in_range(htwave):
    run, summary = eigen(htwave, "--dim=600", "--box=-8:8", "--potential=(2-(i==577))*x^2", "--count=2",
                         "--quantity=prod(cosh(x))", "--quantity=prod(exp(-x^2))", "--quantity=0")
    assert re.search(r"^ +2 .* v577 \(1\.00\)$", run.stdout, re.M)
    w = np.array([1] + 599 * [math.sqrt(2)])
    assert first_entries(summary) == pytest.approx([np.exp(1 / (4 * w)).prod(), np.sqrt(w / (w + 1)).prod(), 0],
                                                   rel=1e-2, abs=0)


def test_quantities_may_have_poles_and_jumps(htwave):
    # u = x^2 exp(-x^2 / 2)
    _, summary = eigen(htwave, "--dim=1", "--box=0:9", "--potential=x^2+2/x^2", "--quantity=1/x", "--quantity=1/x^2",
                       "--quantity=x<1")
    assert first_entries(summary) == pytest.approx([1 / math.gamma(2.5), 2 / 3, scipy.special.gammainc(2.5, 1)], 1e-3)
    _, summary = eigen(htwave, "--dim=2", "--box=-6:6", "--potential=x^2", "--tol=1e-4", "--quantity=x^2+y^2<1",
                       "--quantity=1/sqrt(x^2+y^2)")
    assert first_entries(summary) == pytest.approx([1 - 1 / math.e, math.sqrt(math.pi)], 1e-2)


def test_the_narrow_cells_at_a_pole_add_no_line_states(htwave):
    _, summary = eigen(htwave, "--dim=2", "--potential=where(i==1,-10/(1-x),0)", "--count=2", "--tol=0.1")
    assert [level["assignment"][0]["quantum_numbers"] for level in summary["eigenvalues"]] == [[0, 0], [0, 1]]


def test_a_restart_of_a_finished_run_adds_a_matrix(htwave):
    problem = ["--dim=2", "--box=-7:7", "--potential=x^2", "--interaction=x1*x2", "--checkpoint=c.h5", "--restart=auto"]
    _, first = eigen(htwave, *problem)
    _, second = eigen(htwave, *problem, "--quantity=x1*x2")
    assert first["matrices"] == [] and second["iterations"] == second["resumed_from"]
    assert first_entries(second) == pytest.approx([(1.5**-0.5 - 0.5**-0.5) / 4], abs=1e-3)


@pytest.mark.parametrize("quantity, message", [("x3", "x3"), ("log(x1-2)", "--quantity")])
def test_a_bad_quantity_is_refused_before_the_iterations(htwave, quantity, message):
    run = htwave("eigen", "--dim=2", "--interaction=x1*x2", f"--quantity={quantity}", expect=2)
    assert message in run.stderr and "iteration" not in run.stdout


def test_a_quantity_that_cannot_be_fitted_leaves_the_levels(htwave):
    run, summary = eigen(htwave, "--dim=2", "--quantity=x1", "--quantity=1/(x1-0.3)", expect=2)
    assert "--quantity in coordinate 1 has a pole" in run.stderr
    assert first_entries(summary) == pytest.approx([0.5]) and summary["eigenvalues"][0]["proven"]


def test_the_sticks_of_a_multiple_level_add_up():
    pytest.importorskip("matplotlib").use("agg")
    from htwave import plot
    result = hw.eigen(**hw.force_field([2, 2, 5]), count=7, quantity=["x1", "x2", "3*x3"], quiet=True)
    axes = plot.spectrum(result)
    tops = np.array([stick[1] for stick in axes.collections[0].get_segments()])
    assert tops == pytest.approx(np.array([[2, 2], [4, 0], [5, 22.5]]), abs=1e-2)
    assert [text.get_text() for text in axes.texts] in (["v3", "v1"], ["v3", "v2"])
    assert [stick[1, 1] for stick in plot.spectrum(result, [], log=True).collections[0].get_segments()] == [2, 3, 1]
    with pytest.raises(ValueError, match="no quantity 'x3'"):
        plot.spectrum(result, ["x3"])
