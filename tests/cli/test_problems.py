"""The examples in drivers/problems, and each form of data, against exact energies f(u)."""

import math

import numpy as np
import pytest

from runs import gaussian_energy


PI = math.pi
POISSON = {8: 4.366126684182888e-3, 16: 1.283338452382808e-3}


def over_time(function):
    """The integral over t > 0, by the trapezoidal rule in log t."""
    times = np.exp(np.arange(-36, 4, 0.125))
    return 0.125 * sum(t * function(t) for t in times)


def heat_left(t):
    """The heat in the unit interval with cold ends at time t, from a temperature of 1."""
    if t < 1e-3:
        return 1 - 4 * math.sqrt(t / PI)
    frequencies = PI * np.arange(1, 201, 2)
    return float(np.sum(8 * np.exp(-frequencies**2 * t) / frequencies**2))


def anisotropic_box():
    """An insulated end mirrors its interval; between two of them nothing is lost."""
    volume = 1 * 2 * 2 * 0.5
    return volume * over_time(lambda t: heat_left(t) * heat_left(4 * t / 4**2) * heat_left(9 * t / 4**2))


def bead_spring():
    """On the whole space the normal modes are oscillators, with Mehler's kernel. The box changes this by under 1e-7."""
    roots = np.sqrt(2 - 2 * np.cos(PI * np.arange(1, 4) / 4))

    def overlap(t):
        return np.prod(np.sqrt(2 * PI / ((roots + 1 / roots) * np.sinh(2 * roots * t) + 2 * np.cosh(2 * roots * t))))

    return over_time(lambda t: math.exp(-t) * overlap(t))


def double_well():
    """The heat left in one coordinate, from Galerkin's method with 60 polynomials."""
    x, weights = np.polynomial.legendre.leggauss(200)
    k = 1.5 * weights * np.exp(-4 * ((1.5 * x) ** 2 - 1) ** 2)
    basis = [np.polynomial.Legendre.basis(n) - np.polynomial.Legendre.basis(n + 2) for n in range(60)]
    values, slopes = (np.array([f.deriv(order)(x) / 1.5**order for f in basis]) for order in (0, 1))
    root = np.linalg.inv(np.linalg.cholesky((values * k) @ values.T))
    rates, modes = np.linalg.eigh(root @ (slopes * k) @ slopes.T @ root.T)
    shares = (modes.T @ root @ values @ k) ** 2
    return 100 * over_time(lambda t: (shares @ np.exp(-100 * t * rates)) ** 10)


EXAMPLES = {
    "poisson": POISSON[8],
    "tridiagonal": 0.01039294571,
    "exit-time": 2 * 2**18 * POISSON[16],
    "anisotropic-box": anisotropic_box(),
    "bead-spring": bead_spring(),
    "springs": gaussian_energy(np.eye(16) + np.diff(np.eye(16), axis=0).T @ np.diff(np.eye(16), axis=0)),
    "double-well": double_well(),
    "random-field": 0.190117**2,
    "cooled-block": (math.exp(2) - 1) / 2 * (1 + 2 * (1 + math.cos(1) ** 2)),
}


def assert_encloses(interval, exact, tolerance, slack=1e-9):
    assert interval["lower"] <= exact * (1 + slack) and exact * (1 - slack) <= interval["upper"]
    assert interval["upper"] - interval["lower"] <= 4 * tolerance * exact


def test_every_example_is_run(source_dir):
    assert {path.stem for path in (source_dir / "drivers/problems").glob("*.ini")} == {
        *EXAMPLES, "heat-step", "oscillator-chain", "henon-heiles",
        "polymer-in-shear", "exit-time-with-drift", "double-barrier"}  # in test_drift and test_evolve


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(htwave, source_dir, name):
    summary = htwave.solve(source_dir / f"drivers/problems/{name}.ini", np=2)
    assert summary["error_upper"] <= summary["tolerance"]
    known_to = {"bead-spring": 1e-7, "random-field": 1e-5}.get(name, 1e-9)
    assert_encloses(summary["energy"], EXAMPLES[name], summary["tolerance"], known_to)
    if name == "exit-time":
        assert_encloses(summary["quantities"][0], EXAMPLES[name] / 2**16, summary["tolerance"])


def test_heat_steps(htwave, source_dir):
    htwave.solve("--dim", 4, "--rhs", "d*pi^2*prod(sin(pi*x))", name="u0")
    for step in (1, 2):
        summary = htwave.solve(source_dir / "drivers/problems/heat-step.ini", "--rhs-file", f"u{step - 1}.h5",
                               name=f"u{step}")
        assert summary["integral"] == pytest.approx((2 / PI)**4 / (1 + 0.01 * 4 * PI**2)**step, rel=5e-3)


def inverse_power_integral(dim):
    """Of 1 / (1 + sum of x) over the unit cube: a forward difference of its antiderivative of order dim."""
    terms = ((-1)**(dim - k) * math.comb(dim, k) * (1 + k)**(dim - 1) * math.log(1 + k) for k in range(dim + 1))
    return math.fsum(terms) / math.factorial(dim - 1)


@pytest.mark.parametrize("options, energy", [
    # u = prod(x(1-x))
    ("--dim 3 --rhs sum(2,x*(1-x))", 3 / 3 / 30**2),
    # u = sin(pi x1) sin(pi x2), with f written so that it does not separate
    ("--dim 2 --rhs pi^2*(cos(pi*(x1-x2))-cos(pi*(x1+x2)))", PI**2 / 2),
    # u = prod(sin(pi x)), with mixed derivatives
    ("--dim 2 --diffusion tridiag:2,-0.5 --rhs pi^2*(4*prod(sin(pi*x))+cos(pi*x1)*cos(pi*x2))", PI**2),
    # u' = max(1/3 - x, 0)
    ("--dim 1 --boundary DN --rhs (x<1/3)", 1 / 81),
    # u' = 4/3 (1 - x^(3/4))
    ("--dim 1 --boundary DN --rhs x^-0.25", 16 / 9 * (1 - 8 / 7 + 2 / 5)),
    # u = 3 x1
    ("--dim 2 --boundary DN,NN --rhs 0 --neumann 3*(i==1)*side", 9),
    # (1+x)^2 u' = 1 - x
    ("--dim 1 --boundary DN --weight 1+x", 3 - 4 * math.log(2)),
    # u = 1
    ("--dim 3 --boundary NN --potential i*x^2 --rhs sum(i*x^2)", 2),
])
def test_data_against_an_exact_energy(htwave, options, energy):
    summary = htwave.solve(*options.split(), "--method=galerkin", "--tol=1e-3")
    assert_encloses(summary["energy"], energy, 1e-3)


def test_inverse_power(htwave):
    """With insulated faces and a reaction of 1, u has the integral of f."""
    summary = htwave.solve("--dim=5", "--boundary=NN", "--reaction=1", "--rhs=1/(1+sum(x))", "--method=galerkin",
                           "--quantity=1")
    assert_encloses(summary["quantities"][0], inverse_power_integral(5), 1e-3)


@pytest.mark.parametrize("exponent", [-400, 400])
def test_constants_beyond_a_double(htwave, exponent):
    summary = htwave.solve("--dim=1", f"--rhs=12*10^{exponent}")
    found = math.log10(summary["integral_mantissa"]) + summary["integral_exponent"] * math.log10(2)
    assert found == pytest.approx(exponent, abs=-math.log10(1 - summary["tolerance"]))


def test_terms_that_cancel_give_zero(htwave):
    summary = htwave.solve("--dim=4", "--rhs=x1*prod(x)-prod(x)*x1")
    assert (summary["integral"], summary["error_upper"]) == (0, 0)
