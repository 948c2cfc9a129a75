"""The second route of htwave verify, alone: it refutes wrong results, and shows much of the error of right ones."""

import math
import re
import shlex
import shutil

import h5py
import pytest

from runs import message

RESIDUAL = "the residual at a test function"
ENERGY = "the stated energy"
PRODUCT = "a product function has a Rayleigh quotient below"


def by_formulas(htwave, file="u.h5", **options):
    return htwave("verify", file, "--route", "formulas", **options).stdout


def figure(output, words):
    """A printed figure and its allowance."""
    return tuple(map(float, re.search(re.escape(words) + r" (\S+) \(estimated allowance (\S+)\)", output).groups()))


def refuted(output):
    return "\n".join(line for line in output.splitlines() if line.startswith("refuted by the formulas"))


# What release 1.1.0 got wrong; see tests/fixtures/make_wrong.sh. The figures are exact: the energies of u = x1 + x2
# and u = 1 + x1, and the radial oscillator's 5 - 10.
@pytest.mark.parametrize("name, words, right", [
    ("constant-lifting", RESIDUAL, None),
    ("interaction-lifting", RESIDUAL, None),
    ("skew-energy", ENERGY, ("a(v, v) is", 2)),
    ("negative-energy", "is negative", ("a(v, v) is", -32 / 3)),
    ("least-conductivity", RESIDUAL, None),
    ("least-interaction", PRODUCT, None),
    ("pole", PRODUCT, ("has the quotient", -5)),
    ("pole-well", PRODUCT, None),
    ("mixed-processors", RESIDUAL, None),
])
def test_refutes_the_false_statements_of_a_release(htwave, source_dir, name, words, right):
    output = by_formulas(htwave, source_dir / f"tests/fixtures/wrong-{name}.h5", expect=1)
    assert words in refuted(output) and "recomputed" not in output
    if right:
        assert figure(output, right[0])[0] == pytest.approx(right[1], rel=1e-6)


@pytest.mark.parametrize("options", [
    "--dim 1 --conductivity 1+1e6*(x<0.3) --method galerkin --tol 1e-7 --quantity 1",
    "--dim 1 --box 0:12 --potential 2/x^2+x^2 --method galerkin --tol 1e-6",
    "--dim 1 --rhs exp(-1e8*(x-0.37)^2) --method galerkin --tol 1e-6",
    "--dim 1 --parameters 3 --conductivity 2+series(p*sin(k*pi*x1)/k^2) --rhs 1+p1 --quantity 1",
    "--dim 2 --method richardson --boundary DN,ND --weight 2+x --potential i*x^2 --tol 1e-2",
    "--dim 2 --boundary ND --weight x --method galerkin",
    "--dim 2 --method galerkin --rhs x2^-0.25",
    "--dim 2 --boundary NN,PP --rhs cos(pi*x)+sin(2*pi*y)*x --quantity 1 --quantity x --method galerkin",
    "--dim 2 --conductivity 2+sin(3*x1*x2) --rhs sin(5*x*y) --tol 1e-2",
    "--dim 2 --box 0:3 --diffusion 7 --reaction -10 --dirichlet x1 --rhs 0 --quantity x2",
    "--dim 2 --dirichlet (y==1)*sin(pi*x) --rhs 0 --quantity 1",
    "--dim 2 --diffusion tridiag:2,-1 --weight 1+i*x --boundary DN --neumann x1*x2+i --conductivity 2+sum(x) --tol .02",
    "--dim 3 --boundary DN,RR,PP --robin 1+i --neumann side+i --box 0:1,-1:2,0:3 --tol 1e-2",
    "--dim 3 --dirichlet exp(x1*x2)+x3 --boundary DD,DR,ND --robin 2 --neumann sin(x1*x2*x3) --tol 1e-2",
    "--dim 3 --box -2:2 --conductivity prod(exp(-3*x^2)) --rhs prod(exp(-3*x^2)) --quantity prod(x<0)",
    "--dim 3 --interaction 1/(1+x*y*z) --reaction -3 --tol 1e-2",
    "--dim 5 --rhs 1/(1+sum(x))+sum(x,1+x)*sum(x^2) --interaction pairs((xi-xj)^2)+chain(xi*xj) --tol 1e-2",
    "--dim 5 --rhs pairs(xi*xj^2) --tree linear --tol 1e-2",
])
def test_shows_much_of_the_error_of_a_right_result(htwave, options):
    summary = htwave.solve(*options.split())
    output = by_formulas(htwave)
    error, allowance = figure(output, "error at least")
    assert "is not refuted" in output and "not checked" not in output
    assert 0.25 * summary["error_lower"] < error - allowance and error < 1.05 * summary["error_upper"]


def test_the_error_in_one_dimension_is_found_whole(htwave):
    """1.25 u has the error 1 / 4, and u' = cos(5 x) / 5 less its mean gives the energy."""
    htwave.solve("--dim", 1, "--rhs", "sin(5*x)", "--method", "galerkin")
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        file["solution/node/0/legendre"][...] *= 1.25
    energy = (0.5 + math.sin(10) / 20 - math.sin(5) ** 2 / 25) / 25
    output = by_formulas(htwave, expect=1)
    assert figure(output, "error at least")[0] == pytest.approx(0.25, abs=0.005)
    assert figure(output, "a(v, v) is")[0] == pytest.approx(1.25 ** 2 * energy, rel=1e-5)


@pytest.mark.parametrize("command", [
    "solve --dim 2 --rhs 0",
    "solve --dim 3 --rhs 0 --dirichlet 0.3 --box 0:0.7 --quantity x1",
    "solve --dim 3 --max-iterations 1 --tol 1e-6 --quantity 1",
    "solve --dim 2 --box 1e6:1e6+1 --method galerkin --tol 1e-7",
    "solve --dim 150 --method galerkin --rhs 30^d*prod(x*(1-x)) --box 0:100 --tol 1e-2",
    "eigen --dim 2 --boundary NN --count 3",
    "eigen --dim 2 --boundary ND --conductivity 1+9*(x1>0.457)*(x2>=0.25) --interaction 9*x1*x2 --count 2 --tol 0.8",
    "eigen --dim 1 --boundary PP --box 0:2*pi --potential cos(x) --count 3",
    "eigen --dim 3 --box -8:8 --potential x^2 --interaction 0.2*x1*x2 --count 2 --tol 1e-8",
    "eigen --dim 3 --box -10:10 --diffusion 0.5 --interaction -1/sqrt(x^2+y^2+z^2) --tol 0.2",
])
def test_accepts_right_results_of_other_kinds(htwave, command):
    assert htwave(*shlex.split(command), "--output", "u.h5", expect=None).returncode in (0, 3)
    assert "is not refuted" in by_formulas(htwave)


def test_a_stored_load_needs_no_other_file(htwave):
    htwave.solve("--dim", 4, "--rhs", "x1+x4^2", "--tree", "linear", "--tol", 1e-2, name="f")
    htwave.solve("--dim", 4, "--rhs", 0, "--rhs-file", "f.h5", "--rhs-file-scale", 3, "--tol", 1e-2)
    (htwave.folder / "f.h5").unlink()
    assert "is not refuted" in by_formulas(htwave)
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        file["problem"].attrs["rhs-file-scale"] = "3.2"
    assert RESIDUAL in refuted(by_formulas(htwave, expect=1))


@pytest.mark.parametrize("field", ["convection", "drift"])
def test_first_order_terms_with_their_weight_give_the_form_of_a_conductivity(htwave, field):
    """exp(-3 x) (-Laplace u + 3 u_x) is -div(exp(-3 x) grad u). A wind along x2 changes only the skew part."""
    def restate(options):
        with h5py.File(htwave.folder / "u.h5", "r+") as file:
            file["problem"].attrs.update(options)

    htwave.solve("--dim=2", "--conductivity=exp(-3*x)", "--rhs=exp(-3*x)", "--quantity=x")
    before = by_formulas(htwave)
    restate({"conductivity": "1", "norm-weight": "exp(-3*x)", "rhs": "1", field: "3,0"})
    after = by_formulas(htwave)
    assert "is not refuted" in after and "not checked" not in after
    assert figure(after, "a(v, rho v) is")[0] == pytest.approx(figure(before, "a(v, v) is")[0], rel=1e-8)
    assert figure(after, "bound of at least")[0] == pytest.approx(figure(before, "error at least")[0], rel=0.02)
    restate({field: "3,0.3"})
    assert RESIDUAL in refuted(by_formulas(htwave, expect=1))


@pytest.mark.parametrize("options", [
    "--convection 40,0 --dirichlet x*y --rhs 0 --quantity x --norm-weight exp(-40*x)",
    "--drift 1,sin(2*pi*y) --boundary DN,PP --norm-weight 3*(2+cos(2*pi*y))*exp(-x) --reaction 6",
    "--convection 2,x --diffusion tridiag:2,-1 --weight 1+x --conductivity 1+x*y --norm-weight exp(-x-y^2)",
    "--box -7:7 --diffusion 0.5 --reaction 1 --drift 0.4*x[i-1]-x --rhs prod(exp(-2*x^2)) --quantity x^2",
])
def test_shows_much_of_the_bound_with_first_order_terms(htwave, options):
    summary = htwave.solve("--dim=2", "--tol=1e-2", *options.split())
    output = by_formulas(htwave)
    assert "is not refuted" in output and ("not checked" in output) == ("--dirichlet" in options)
    assert 0.1 * summary["error_upper"] < figure(output, "bound of at least")[0] < 1.05 * summary["error_upper"]


def test_the_zero_function_of_a_stalled_run_is_not_refuted(htwave):
    htwave.solve("--dim=1", "--rhs=x1^(-0.9)", "--norm-weight=exp(3*x)", "--convection=5", "--tol=1e-4", expect=3)
    assert "is not refuted" in by_formulas(htwave)


@pytest.fixture(scope="module")
def originals(module_htwave):
    module_htwave.solve("--dim", 2, "--dirichlet", "x*y", "--boundary", "DR,DD", "--robin", 2, "--neumann", 1,
                        "--conductivity", "1+x*y", "--rhs", 5, "--quantity", "x1", "--tol", 1e-4)
    module_htwave("eigen", "--dim", 2, "--box", "-6:6", "--potential", "x^2", "--count", 2, "--output", "e.h5")
    return module_htwave.folder


def attribute(group, name, change):
    def apply(file):
        file[group].attrs[name] = change(file[group].attrs[name])
    return apply


def scaled(dataset, factor, index=...):
    def apply(file):
        file[dataset][index] *= factor
    return apply


def repeat_first_state(file):
    file["eigen/roots"][:, :, 0] = file["solution/node/0/transfer"][:, :, 0]


def moved(group, prefix):
    def apply(file):
        for end in ("lower", "upper"):
            file[group].attrs[f"{prefix}{end}_mantissa"] *= 1.05
    return apply


@pytest.mark.parametrize("name, change, words", [
    ("u", scaled("solution/node/0/transfer", 1.001), RESIDUAL),
    ("u", attribute("certificate", "error_upper", lambda bound: bound / 10), RESIDUAL),
    ("u", attribute("certificate", "error_upper", lambda _: math.nan), "no interval"),
    ("u", attribute("problem", "robin", lambda _: "2.01"), RESIDUAL),
    ("u", attribute("problem", "neumann", lambda _: "1.01"), RESIDUAL),
    ("u", attribute("problem", "conductivity", lambda _: "1+1.01*x*y"), RESIDUAL),
    ("u", attribute("problem", "rhs", lambda _: "5+1e5*(abs(x-0.3)<1e-6)"), RESIDUAL),
    ("u", attribute("problem", "reaction", lambda _: "-100"), "not positive definite"),
    ("u", attribute("problem", "dirichlet", lambda _: "x*y+0.01"), "faces"),
    ("u", attribute("problem", "box", lambda _: "0:2"), "box"),
    ("u", attribute("certificate", "integral_mantissa", lambda value: value * (1 + 1e-8)), "integral"),
    ("u", moved("certificate", "energy_"), ENERGY),
    ("u", moved("quantities/0", ""), "quantity 1"),
    ("e", scaled("eigen/values", 1 + 1e-5, (1, slice(3))), "function 2"),
    ("e", scaled("eigen/roots", 1.001), "norm 1"),
    ("e", repeat_first_state, "orthogonal"),
    ("e", attribute("problem", "potential", lambda _: "x^2-100*(abs(x-5.5)<0.3)"), PRODUCT),
])
def test_refutes_a_changed_file(htwave, originals, name, change, words):
    shutil.copy(originals / f"{name}.h5", htwave.folder / "u.h5")
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        change(file)
    assert words in refuted(by_formulas(htwave, expect=1))


def test_a_shifted_norm_admits_a_negative_energy(htwave, source_dir):
    """v is the exact solution 1 + x1, so with these statements the file is right."""
    shutil.copy(source_dir / "tests/fixtures/wrong-negative-energy.h5", htwave.folder / "u.h5")
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        file["certificate"].attrs.update(norm_shift=5.0, error_upper=1e-6, energy_lower_mantissa=-10.6667,
                                         energy_upper_mantissa=-10.6666, energy_lower_exponent=0,
                                         energy_upper_exponent=0)
    assert "is not refuted" in by_formulas(htwave)
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        file["problem"].attrs["rhs"] = "-5.001*(1+x1)"
    assert RESIDUAL in refuted(by_formulas(htwave, expect=1))


@pytest.mark.parametrize("change, words", [
    (attribute("certificate", "error_upper", lambda _: math.inf), "the bound, since the file states no finite bound"),
    (attribute("problem", "rhs", lambda _: "(x^2+y^2)^-0.2"), "the residual, since a term that does not separate"),
    (attribute("problem", "rhs", lambda _: "5+30*(x^2+y^2<1e-4)"), "errors below the residual's allowance"),
])
def test_says_what_it_cannot_check(htwave, originals, change, words):
    shutil.copy(originals / "u.h5", htwave.folder)
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        change(file)
    assert "not checked by the formulas: " + words in by_formulas(htwave)


def test_routes_alone_and_together(htwave, originals):
    shutil.copy(originals / "u.h5", htwave.folder)
    both = htwave("verify", "u.h5", np=3).stdout.splitlines()
    first = htwave("verify", "u.h5", "--route", "certificate", np=3).stdout.splitlines()
    assert first == [line for line in both if not line.startswith("by the formulas")] != both
    assert by_formulas(htwave).splitlines()[1:-1] == both[2:-1]
    assert "--route" in message(htwave("verify", "u.h5", "--route", "other", np=2, expect=2))

    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        moved("certificate", "energy_")(file)
    htwave("verify", "u.h5", "--route", "certificate")
    assert ENERGY in htwave("verify", "u.h5", np=2, expect=1).stdout.splitlines()[-1]
