"""The surrogates of solved quantities, against closed forms."""

import h5py
import matplotlib
import numpy as np
import pytest
from htwave import ResultError, evolve, load, plot, solve
from scipy import stats

matplotlib.use("agg")

# On [0, 2], u = 1 + p2 x (2 - x) / (2 p1).
ROD = ["--dim=1", "--box=0:2", "--parameters=2", "--distribution=loguniform(0.5,2),normal(3,0.5)", "--conductivity=p1",
       "--rhs=p2", "--dirichlet=1", "--tol=1e-3", "--quantity=x1", "--quantity=p1", "--flux=x1=2", "--sobol"]
EXACT = {"x1": lambda p: 2 + 2 / 3 * p[:, 1] / p[:, 0], "flux through x1=2": lambda p: -p[:, 1]}


def assert_within_its_bound(surrogate, exact, share):
    """A sampled root mean square, which may be a tenth too large."""
    draws = surrogate.draw(4000)
    error = np.sqrt(np.mean((surrogate(draws) - exact(draws))**2))
    assert error <= 1.1 * surrogate.error_bound and surrogate.error_bound <= share * abs(surrogate.mean)


@pytest.fixture(scope="module")
def rod(module_htwave):
    module_htwave.solve(*ROD, "--checkpoint=c.h5", np=2)
    return load(module_htwave.folder / "u.h5")


@pytest.mark.parametrize("name", EXACT)
def test_a_quantity_is_within_its_bound(rod, name):
    assert_within_its_bound(rod.surrogate(name), EXACT[name], 1e-2)


def test_a_probability_and_a_sensor(rod):
    found = rod.surrogate("flux through x1=2").exceedance(-2, confidence=0.999)
    assert found.lower <= stats.norm.sf(2) <= found.upper
    assert rod.surrogate(sensors=[1])([0.8, 3.2]) == pytest.approx([3], rel=3e-3)


def test_a_restart_keeps_the_functions_of_finished_quantities(module_htwave, rod):
    with h5py.File(module_htwave.folder / "c.h5") as file:
        assert "quantities/0/function" in file
    module_htwave.solve(*ROD, "--checkpoint=c.h5", "--restart=auto", name="again")
    again = load(module_htwave.folder / "again.h5").surrogate("x1")
    assert again([1, 3]) == rod.surrogate("x1")([1, 3]) and again.error_bound == rod.surrogate("x1").error_bound


def test_each_stored_time_has_its_surrogates():
    result = evolve(dim=2, parameters=1, initial="prod(sin(pi*x))", interaction="5*p1", until=0.1, times=[0.05],
                    quantity="1", tol=1e-3, quiet=True)
    for t in result.times:
        assert_within_its_bound(result.at(t).surrogate(),
                                lambda p: 4 / np.pi**2 * np.exp(-(2 * np.pi**2 + 5 * p[:, 0]) * t), 2e-3)


def test_a_norm_weight_does_not_enter():
    result = solve(dim=1, parameters=1, convection=2, rhs="2+p1", quantity="1", tol=1e-3, quiet=True)
    mean = 1 / 4 - (np.expm1(2) / 2 - 1) / np.expm1(2) / 2  # of (x - expm1(2 x) / expm1(2)) / 2
    assert_within_its_bound(result.surrogate(), lambda p: mean * (2 + p[:, 0]), 1e-2)


def test_without_a_load_the_surrogate_is_zero():
    surrogate = solve(dim=1, parameters=2, rhs=0, quantity="1", quiet=True).surrogate()
    assert surrogate([0.1, 0.2]) == 0 and surrogate.error_bound == 0


def test_the_plot_shows_the_intervals_of_the_indices(rod):
    axes = plot.sobol(rod, "x1")
    for whiskers, indices in zip(axes.collections, rod.sobol["x1"]):
        ends = np.array(whiskers.get_segments())[:, :, 1]
        assert ends == pytest.approx(np.array([[float(end) for end in index] for index in indices]))
    assert len(axes.collections) == 2


@pytest.mark.parametrize("call, message", [
    (lambda u: u.surrogate(), "name one of those that were solved for"),
    (lambda u: u.surrogate("p1"), "its density depends on the parameters"),
    (lambda u: u.surrogate("x1", sensors=[1]), "not of both"),
    (lambda u: plot.sobol(u, "p1"), "no Sobol indices")])
def test_what_a_result_lacks_is_named(rod, call, message):
    with pytest.raises(ValueError, match=message):
        call(rod)


def test_a_damaged_function_is_refused(htwave, rod):
    rod.write(htwave.folder / "u.h5")
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        file["quantities/0"].attrs["function_error_mantissa"] = -0.5
    with pytest.raises(ResultError, match="damaged"):
        load(htwave.folder / "u.h5")
    assert "damaged" in htwave("info", "u.h5", expect=4).stderr
