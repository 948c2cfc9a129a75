"""Statistics of a function and its surrogates, against dense sums, closed forms and SciPy's distributions."""

import io
import itertools
import pickle

import h5py
import matplotlib
import numpy as np
import pytest
from htwave import Distribution, Function, Surrogate, plot, sampling
from scipy import stats
from stored_functions import RandomFunction, tree, write_parabolas, write_solution

matplotlib.use("agg")

KINDS = ["uniform", "normal", "lognormal", "loguniform", "beta", "triangular"]
LAWS = {
    Distribution("uniform", (2, 5)): stats.uniform(2, 3),
    Distribution("normal", (3, 0.5)): stats.norm(3, 0.5),
    Distribution("lognormal", (0.2, 0.4)): stats.lognorm(0.4, scale=np.exp(0.2)),
    Distribution("loguniform", (1e-4, 100)): stats.loguniform(1e-4, 100),
    Distribution("beta", (2, 3)): stats.beta(2, 3),
    Distribution("beta", (0.3, 0.1)): stats.beta(0.3, 0.1),
    Distribution("beta", (1000, 400)): stats.beta(1000, 400),
    Distribution("triangular", (1, 1.5, 4)): stats.triang(1 / 6, 1, 3),
    Distribution("triangular", (1, 1, 4)): stats.triang(0, 1, 3),
    Distribution("triangular", (1, 4, 4)): stats.triang(1, 1, 3)}


def function_of(children, nodes, distributions, exponent=0):
    with h5py.File(io.BytesIO(), "w") as file:
        write_solution(file, children, nodes, exponent)
        file["solution"].attrs["parameters"] = len(distributions)
        file["solution/distributions"] = [[KINDS.index(kind), *arguments, 0][:4] for kind, arguments in distributions]
        return Function(file["solution"])


def identity(distribution):
    """The function p, on two cells."""
    lower, upper = distribution.interval
    breaks = np.array([lower, lower + 0.3 * (upper - lower), upper])
    legendre = np.stack([breaks[1:] + breaks[:-1], np.diff(breaks)], axis=1)[:, :, None] / 2
    return function_of([[-1, 0]], [(breaks, legendre)], [distribution])


class Mixed:
    """A random function of two coordinates in space and three uniform parameters, in any order on any tree."""

    def __init__(self, seed):
        reference = self.reference = RandomFunction(5, seed)
        self.function = function_of(reference.children, reference.nodes,
                                    [("uniform", side) for side in reference.box[2:]], reference.exponent)
        breaks = {row[1]: node[0] for row, node in zip(reference.children, reference.nodes) if row[0] < 0}
        t, w = np.polynomial.legendre.leggauss(7)
        cells = [(breaks[i][:-1, None], np.diff(breaks[i])[:, None] / 2) for i in (2, 3, 4)]
        self.draws = np.array(list(itertools.product(*((start + half * (t + 1)).ravel() for start, half in cells))))
        self.weights = np.einsum("a,b,c->abc", *((half * w).ravel() / (2 * half.sum()) for _, half in cells)).ravel()
        self.sensors = reference.points(3)[:, :2]
        self.values = np.stack([self.function(np.c_[np.tile(x, (len(self.draws), 1)), self.draws])
                                for x in self.sensors], axis=1)
        self.mean = self.weights @ self.values
        self.deviation = np.sqrt(self.weights @ (self.values - self.mean)**2)


@pytest.fixture(scope="module", params=[1, 2, 3])
def mixed(request):
    return Mixed(request.param)


@pytest.mark.parametrize("distribution", LAWS, ids=str)
def test_a_distribution_has_the_moments_and_quantiles_of_scipy(distribution):
    law, function = LAWS[distribution], identity(distribution)
    assert function.distributions == (distribution,)
    assert (function.mean(), function.variance()) == pytest.approx((law.mean(), law.var()), rel=1e-10)
    x, weights = distribution.rule(np.array(distribution.interval), 3)
    assert weights @ x**4 == pytest.approx(law.moment(4), rel=1e-10)
    found = Surrogate(function).quantiles([0.05, 0.3], samples=20000, confidence=0.999)
    assert (found.lower <= law.ppf([0.05, 0.3])).all() and (law.ppf([0.05, 0.3]) <= found.upper).all()


@pytest.mark.parametrize("rows", [[[7, -1, 1, 0]], [[0, -1, 2, 0]], [[1, 0, np.nan, 0]], [[5, -1, 3, 1]], [[0, -1, 1]]])
def test_distributions_that_do_not_fit_are_refused(rows):
    with h5py.File(io.BytesIO(), "w") as file:
        write_solution(file, [[-1, 0]], [([-1.0, 1.0], np.ones((1, 1, 1)))], 0)
        file["solution"].attrs["parameters"], file["solution/distributions"] = 1, rows
        with pytest.raises(ValueError, match="distributions"):
            Function(file["solution"])


def test_means_and_variances_are_those_of_a_dense_rule(mixed):
    points = np.tile(mixed.sensors, (50, 1, 1))
    assert mixed.function.mean(points) == pytest.approx(np.tile(mixed.mean, (50, 1)), rel=1e-10)
    assert mixed.function.variance(points)[-1] == pytest.approx(mixed.deviation**2, rel=1e-10)


@pytest.mark.parametrize("kept", [[0], [0, 1], [1, 3], [2, 3, 4], [0, 1, 2, 3, 4]])
def test_a_marginal_integrates_over_space_and_averages_over_parameters(mixed, kept):
    marginal, point = mixed.function.marginal(kept), mixed.reference.points(1)[0]
    lengths = np.prod([np.ptp(mixed.reference.box[i]) for i in (2, 3, 4) if i not in kept])
    exact = mixed.reference([x if i in kept else None for i, x in enumerate(point)]) / lengths
    assert marginal(point[kept]) == pytest.approx(exact, rel=1e-10)
    assert marginal.parameters == sum(i > 1 for i in kept) and len(marginal.preorder()) == 2 * len(kept) - 1


def test_a_small_variance_does_not_cancel():
    function = function_of([[-1, 0]], [([-1.0, 1.0], np.array([1, 1e-9]).reshape(1, 2, 1))], [Distribution()])
    assert function.variance() == pytest.approx(1e-18 / 3, rel=1e-6, abs=0)


def test_statistics_survive_a_thousand_coordinates(tmp_path):
    write_parabolas(tmp_path / "u.h5", 1100, lambda n: 1, height=0.375, exponent=2 * 1099)  # integrals of 1/4
    with h5py.File(tmp_path / "u.h5") as file:
        assert Function(file["solution"]).marginal([7])(0.5) == pytest.approx(0.375)


def test_the_cores_make_the_function_again(mixed, tmp_path):
    np.savez(tmp_path / "v.npz", **mixed.function.cores())
    with np.load(tmp_path / "v.npz") as cores:
        nodes = [cores[f"node/{k}/transfer"] if first >= 0 else (cores[f"node/{k}/breaks"], cores[f"node/{k}/legendre"])
                 for k, (first, _) in enumerate(cores["children"])]
        again = function_of(cores["children"], nodes, mixed.function.distributions, cores["exponent"])
    assert again(0.25) == mixed.function(0.25)


def test_sensors_give_the_function_in_any_shape_and_after_pickling(mixed):
    surrogate = pickle.loads(pickle.dumps(Surrogate(mixed.function, mixed.sensors, tol=0)))
    near = dict(abs=1e-12 * np.abs(mixed.values).max())
    assert np.abs(surrogate(mixed.draws) - mixed.values).max() <= near["abs"]
    assert surrogate(mixed.draws[5]) == pytest.approx(mixed.values[5], **near)
    assert surrogate(mixed.draws[:4].reshape(2, 2, 3)) == pytest.approx(mixed.values[:4].reshape(2, 2, 3), **near)
    assert surrogate(np.empty((0, 3))).shape == (0, 3) and surrogate.error_bound is None
    assert np.r_[surrogate.mean, surrogate.deviation] == pytest.approx(np.r_[mixed.mean, mixed.deviation], rel=1e-10)


def test_recompression_loses_no_more_than_it_says(mixed):
    surrogate = Surrogate(mixed.function, mixed.sensors, tol=0.5)
    lost = np.sqrt(mixed.weights @ (surrogate(mixed.draws) - mixed.values)**2)
    assert (lost <= surrogate.compression_error).all() and (surrogate.compression_error <= 0.5 * mixed.deviation).all()
    # Each of the four nodes below the root loses no more than all do together.
    shares = np.linalg.norm(lost / mixed.deviation) / (surrogate.compression_error[0] / mixed.deviation[0])
    assert 1 / 2 <= shares <= 1 + 1e-9


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_a_high_degree_is_lowered_within_the_tolerance(tol):
    series = np.polynomial.Legendre.fit(x := np.linspace(-9, 9, 500), np.sin(x), 40)
    function = function_of([[-1, 0]], [([-9.0, 9.0], series.coef.reshape(1, -1, 1))], [Distribution("normal", (0, 1))])
    surrogate, x = Surrogate(function, tol=tol), np.linspace(-9, 9, 90001)
    lost = np.sqrt(np.average((surrogate(x[:, None]) - np.sin(x))**2, weights=np.exp(-x * x / 2)))
    assert lost == pytest.approx(surrogate.compression_error, rel=0.01, abs=0) and lost <= tol * surrogate.deviation


@pytest.mark.parametrize("height", [0, 2])
def test_a_function_that_does_not_vary(height):
    leaf = [-1.0, 1.0], np.ones((1, 1, 2))
    nodes = [np.full((2, 2, 1), height / 4), leaf, leaf]
    surrogate = Surrogate(function_of(tree(range(2), lambda n: 1), nodes, [Distribution()] * 2))
    assert (surrogate.max_rank, surrogate(0.3), surrogate.deviation) == pytest.approx((1, height, 0), abs=1e-14)
    assert plot.density(surrogate, samples=100).lines[0].get_xdata()[0] == pytest.approx(height)


def test_the_intervals_of_quantiles_are_the_binomial_ones():
    chances = np.array([1e-3, 0.1, 0.5, 0.999])
    found = sampling.quantiles(np.arange(1000.0, 0, -1), chances, 0.9)  # each value is its own rank
    assert found.value.tolist() == [1, 100, 500, 999]
    assert found.lower.tolist() == [-np.inf, *stats.binom.ppf(0.05, 1000, chances[1:])]
    assert found.upper.tolist() == [*stats.binom.ppf(0.95, 1000, chances[:-1]) + 1, np.inf]


def test_the_intervals_of_probabilities_are_those_of_wilson():
    found = sampling.exceedance(np.arange(200.0), np.array([-1, 150, 199]), 0.95)
    assert found.value.tolist() == [1, 49 / 200, 0]
    for hits, lower, upper in zip((200, 49, 0), found.lower, found.upper):
        assert (lower, upper) == pytest.approx(stats.binomtest(hits, 200).proportion_ci(method="wilson"), abs=1e-14)


def test_samples_repeat_with_their_seed_and_have_a_column_for_each_sensor(mixed):
    surrogate = Surrogate(mixed.function, mixed.sensors)
    values = surrogate.sample(500, seed=4)
    assert (values == surrogate(surrogate.draw(500, seed=4))).all() and (values != surrogate.sample(500)).all()
    assert (surrogate.exceedance([0, 1], 500, 4).value == [(values > level).mean(axis=0) for level in (0, 1)]).all()
    assert (surrogate.quantiles(0.5, 500, 4).value == np.sort(values, axis=0)[249]).all()


def test_salib_gets_the_distributions():
    problem = Surrogate(identity(Distribution("triangular", (1, 2, 5)))).salib_problem()
    assert problem == {"num_vars": 1, "names": ["p1"], "bounds": [[1, 5, 0.25]], "dists": ["triang"]}
    with pytest.raises(ValueError, match=r"p1 has the distribution beta\(2,3\)"):
        Surrogate(identity(Distribution("beta", (2, 3)))).salib_problem()


def test_the_plotted_density_is_that_of_the_parameter():
    axes = plot.density(Surrogate(identity(Distribution("normal", (3, 0.5)))))
    upper, edges, lower = axes.patches[1].get_data()
    exact = np.diff(stats.norm(3, 0.5).cdf(edges)) / np.diff(edges)
    assert 0.85 < np.mean((lower <= exact) & (exact <= upper)) and "Sampled" in axes.get_title()
    assert (upper - lower).max() < 0.1 * exact.max()


@pytest.mark.parametrize("call, message", [
    (lambda f, s: Surrogate(f), "sensors: they are needed"),
    (lambda f, s: Surrogate(f, [0.1, 0.2]), r"sensors: the shape must be \(n, 2\)"),
    (lambda f, s: Surrogate(f, [[0.1, 7]]), "7.0 in coordinate 1 is outside"),
    (lambda f, s: Surrogate(f, [[0, 0]], tol=-1), "tol:"),
    (lambda f, s: Surrogate(f.marginal([0])), "needs random parameters"),
    (lambda f, s: f.marginal([0]).mean(0), "no random parameters"),
    (lambda f, s: f.marginal([1, 0]), "increasing"),
    (lambda f, s: s([0, np.nan, 0]), "nan in parameter 1"),
    (lambda f, s: s(np.zeros((3, 5))), r"\(\.\.\., 3\)"),
    (lambda f, s: s.sample(0.5), "samples:"),
    (lambda f, s: s.quantiles([5, 95]), "probabilities:"),
    (lambda f, s: s.exceedance(0, confidence=95), "confidence:"),
    (lambda f, s: s.exceedance(np.nan), "levels:"),
    (lambda f, s: plot.density(s, sensor=1), "from 0 to 0")])
def test_bad_input_is_named(call, message):
    reference = RandomFunction(5, 1)
    function = function_of(reference.children, reference.nodes, [("uniform", side) for side in reference.box[2:]])
    with pytest.raises(ValueError, match=message):
        call(function, Surrogate(function, [[0, 0]]))
