"""htwave eigen against levels that are known."""

import json
import math

import h5py
import numpy as np
import pytest

CHAIN = ["--dim=6", "--box=-8:8", "--potential=x^2", "--interaction=0.5*chain((xi-xj)^2)", "--count=2", "--tol=1e-7"]


def eigen(htwave, *arguments, name="u", **options):
    htwave("eigen", *arguments, "--output", f"{name}.h5", "--summary", f"{name}.json", **options)
    return json.loads((htwave.folder / f"{name}.json").read_text())["eigenvalues"]


def check(found, exact, tolerance, slack=1e-13):
    assert len(found) == len(exact)
    for interval, level in zip(found, exact):
        assert interval["lower"] - slack <= level <= interval["upper"] + slack
        assert interval["lower"] <= interval["value"] <= interval["upper"]
        assert interval["upper"] - interval["lower"] <= tolerance * (abs(level) or max(exact))


def chain_levels(dim):
    difference = np.diff(np.eye(dim), axis=0)
    ground = np.sqrt(np.linalg.eigvalsh(np.eye(dim) + difference.T @ difference / 2)).sum()
    return [ground, ground + 2]


PI2 = math.pi**2
SEPARABLE = {
    "a count that cuts a cluster": (["--dim=100"], [100 * PI2, 103 * PI2, 103 * PI2]),
    "insulated": (["--dim=2", "--boundary=NN"], [0, PI2, PI2, 2 * PI2]),
    "periodic and negative": (["--dim=1", "--boundary=PP", "--reaction=-50"], [-50, 4 * PI2 - 50, 4 * PI2 - 50]),
    "oscillators": (["--dim=40", "--box=-9:9", "--potential=i*x^2"],
                    [sum(math.sqrt(i) for i in range(1, 41)) + 2 * math.sqrt(i) for i in (0, 1, 2, 3, 4, 4)]),
    # Mathieu's characteristic values a_0, b_2 and a_2 for q = 1.
    "mathieu": (["--dim=1", "--box=0:pi", "--boundary=PP", "--potential=2*cos(2*x)"],
                [-0.455138604107414, 3.917024772998471, 4.371300982735086]),
    # Euler's equation -(x^2 u')' = lambda u on (1, e).
    "a weight": (["--dim=1", "--box=1:e", "--weight=x"], [0.25 + PI2, 0.25 + 4 * PI2]),
    # k tan(k / 2) = 2
    "robin": (["--dim=3", "--boundary=RR", "--robin=2"], [3 * 1.7206671780387595**2]),
}


@pytest.mark.parametrize("name", SEPARABLE)
def test_separable_operators_are_proven(htwave, name):
    options, exact = SEPARABLE[name]
    found = eigen(htwave, *options, f"--count={len(exact)}", "--tol=1e-9")
    check(found, exact, 1e-9)
    assert all(interval["proven"] for interval in found)
    htwave("verify", "u.h5")


@pytest.mark.parametrize("np_", [1, 2, 3])
def test_a_chain_on_any_number_of_processes(htwave, np_):
    check(eigen(htwave, *CHAIN, np=np_), chain_levels(6), 1e-7)
    htwave("verify", "u.h5", np=4 - np_)


def test_the_examples(htwave, source_dir):
    check(eigen(htwave, source_dir / "drivers/problems/oscillator-chain.ini"), chain_levels(8), 1e-7)
    first, second, third = eigen(htwave, source_dir / "drivers/problems/henon-heiles.ini")
    check([first], [0.99859477260462], 1e-9)
    assert third["lower"] <= second["upper"]


def test_a_weak_interaction_is_proven_and_a_strong_one_says_what_it_assumes(htwave):
    weak = eigen(htwave, "--dim=3", "--box=-8:8", "--potential=x^2", "--interaction=0.2*x1*x2", "--tol=1e-8")
    check(weak, [1 + math.sqrt(1.1) + math.sqrt(0.9)], 1e-8)
    assert weak[0]["proven"]
    assert "if no eigenvalue was missed" in htwave("eigen", *CHAIN, "--boundary=NN", "--tree=balanced").stdout


def test_a_conductivity_and_a_diffusion_matrix(htwave):
    check(eigen(htwave, "--dim=1", "--box=1:e", "--conductivity=x1^2", "--count=2", "--tol=1e-8"),
          [0.25 + PI2, 0.25 + 4 * PI2], 1e-8)
    check(eigen(htwave, "--dim=2", "--box=-10:10", "--diffusion=tridiag:2,-1", "--potential=x^2", "--count=2"),
          [1 + math.sqrt(3), 3 + math.sqrt(3)], 1e-6)


def test_a_deep_narrow_well_is_found_or_not_called_proven(htwave):
    # -n (n + 1) a^2 / cosh(a x)^2 has the level -(n a)^2. Here n = 1 and a = 100, on the slope's value 36.
    well = "-2e4/cosh(min(100*abs({}-6),300))^2"
    found = eigen(htwave, "--dim=1", "--box=-8:8", "--potential=x^2" + well.format("x"), "--count=2")
    assert found[0]["proven"] and found[0]["upper"] == pytest.approx(36 - 1e4, abs=0.01)
    assert found[1]["upper"] == pytest.approx(1, abs=1e-5)
    # A disc of radius 0.05 within this well has the energy 5.8 / 0.05^2 - 1e4 / e + 80 < -1000.
    found = eigen(htwave, "--dim=2", "--box=-8:8", "--potential=x^2", "--tol=1e-4",
                  "--interaction=-1e4*exp(-400*(x1-6)^2)*exp(-400*(x2-6)^2)")
    assert found[0]["upper"] < -1000
    # Here the well is at one of the crossings of two combs.
    comb = "(exp(-400*({0}-6)^2)+exp(-400*({0}+6)^2))"
    found = eigen(htwave, "--dim=2", "--box=-8:8", "--potential=x^2", "--tol=1e-4", "--max-iterations=4",
                  f"--interaction=-1e4*{comb.format('x1')}*{comb.format('x2')}*(x1>0)*(x2<0)", expect=None)
    assert found[0]["lower"] < -1000 or not found[0]["proven"]


def test_the_narrow_well_of_a_pole_behind_a_barrier(htwave):
    # At the corner k = m / 3 = exp(-5.6), so a hydrogen atom there has about -13.4^2 / (4 k m) = -1e6.
    k = "exp(-2.8*(2*x2/2.3-1)^2)*exp(-2.8*(1-x1/2))"
    found = eigen(htwave, "--dim=2", "--box=0:2,0:2.3", "--boundary=PP,DN", "--potential=where(i==2,-13.4/x,0)",
                  "--interaction=1.78e5*(((4*x2/2.3-2)^2-1)^2-x2/2.3+0.750758)*x1", f"--conductivity={k}",
                  f"--capacity=3*{k}", "--tol=0.5", "--max-iterations=1", expect=None)
    assert found[0]["upper"] < -1e5


def test_states_that_the_first_products_do_not_resemble(htwave):
    # The waves along the diagonal have the energies 4 pi^2 n^2 (4 - 3.8).
    found = eigen(htwave, "--dim=2", "--boundary=PP", "--diffusion=tridiag:2,-1.9", "--count=5")
    check(found, [0.8 * PI2 * n**2 for n in (0, 1, 1, 2, 2)], 1e-6, slack=1e-9)
    # The right well is the higher one until the coupling acts; its normal modes then give the level.
    found = eigen(htwave, "--dim=2", "--box=-16:16,-10:10", "--potential=i==1 ? (abs(x)-8)^2+0.33*(x>0) : x^2",
                  "--interaction=1.9*(x1>0)*(x1-8)*x2", "--tol=2e-3")
    check(found, [0.33 + math.sqrt(1.95) + math.sqrt(0.05)], 2e-3)


def test_a_weight_that_vanishes_at_a_face(htwave):
    # Legendre's equation, and -(x^2 u')', whose spectrum is everything from 1/4 on.
    check(eigen(htwave, "--dim=1", "--boundary=NN", "--weight=sqrt(x*(1-x))", "--count=3"), [0, 2, 6], 1e-6)
    assert eigen(htwave, "--dim=1", "--boundary=ND", "--weight=x", "--max-iterations=1", expect=3)[0]["lower"] <= 0.25


def test_a_stall_names_its_cause(htwave):
    stalled = htwave("eigen", "--dim=1", "--box=0:12", "--boundary=ND", "--conductivity=x", "--capacity=x",
                     "--potential=1/x", "--tol=1e-10", expect=3)
    assert "--potential cannot be resolved better" in stalled.stderr


def test_a_potential_may_make_up_for_a_coulomb_term(htwave):
    # With the Gaussian ground state of the well as a trial function, the energy is at least this.
    summary = htwave.solve("--dim=3", "--box=-6:6", "--potential=x^2", "--interaction=-1/sqrt(x^2+y^2+z^2)",
                           "--rhs=prod(exp(-x^2/2))", "--tol=5e-2")
    assert 1 < summary["energy"]["upper"] / (math.pi**1.5 / (3 - 2 / math.sqrt(math.pi))) < 1.1


def test_the_hydrogen_atom(htwave):
    found = eigen(htwave, "--dim=3", "--box=-15:16", "--diffusion=0.5", "--interaction=-1/sqrt(x^2+(y-1)^2+z^2)",
                  "--tol=3e-2")
    check(found, [-0.5], 3e-2, slack=1e-8)


def test_a_solve_with_a_coulomb_term(htwave):
    # The ground state exp(-r) has the squared norm pi and the eigenvalue 2; the next one is 2.75.
    summary = htwave.solve("--dim=3", "--box=-9:9", "--reaction=3", "--interaction=-2*(x^2+y^2+z^2)^-0.5",
                           "--rhs=prod(exp(-x^2/4))", "--tol=5e-2")
    r = np.linspace(0, 20, 20001)
    share = np.sum(4 * np.pi * r**2 * np.exp(-r - r**2 / 4) * 1e-3)**2 / np.pi
    whole = (2 * np.pi)**1.5
    assert summary["energy"]["upper"] >= share / 2 and summary["energy"]["lower"] <= share / 2 + (whole - share) / 2.75


def test_states_are_stored_normalised_and_checked(htwave):
    eigen(htwave, "--dim=2", "--box=0:2,0:1", "--count=2", "--tol=1e-10")
    values = [float(htwave("eval", "u.h5", "--at=0.5,0.5", f"--state={k}").stdout) for k in (1, 2)]
    assert [values[0], abs(values[1])] == pytest.approx([1, math.sqrt(2)], abs=1e-6)
    htwave("export", "u.h5", "--slice=1", "--state=2", "--output=u.csv")
    assert "eigenvalue 2" in htwave("info", "u.h5").stdout
    assert "--state" in htwave("eval", "u.h5", "--at=0.5", "--state=3", expect=2).stderr
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        file["eigen/values"][1, :3] += 1e-6
    htwave("verify", "u.h5", expect=1)


def test_a_false_claim_of_proof_fails_verification(htwave):
    assert not eigen(htwave, *CHAIN, "--boundary=NN")[1]["proven"]
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        file["eigen/values"][1, 3] = 1
    htwave("verify", "u.h5", expect=1)


def test_a_run_in_pieces_gives_the_same_bits(htwave):
    whole = eigen(htwave, *CHAIN, name="whole")
    process = htwave.start("eigen", *CHAIN, "--checkpoint=c.h5", "--checkpoint-every=0")
    while not process.stdout.readline().startswith("        2 ") and process.poll() is None:
        pass
    process.kill()
    process.wait()
    assert eigen(htwave, *CHAIN, "--checkpoint=c.h5", "--restart=auto", np=2) == whole
    assert json.loads((htwave.folder / "u.json").read_text())["resumed_from"] > 0
    assert "--count" in htwave("solve", *CHAIN[:4], "--restart=c.h5", expect=2).stderr


@pytest.mark.parametrize("limit", ["--max-rank=2", "--max-iterations=1"])
def test_a_limit_leaves_valid_upper_ends(htwave, limit):
    found = eigen(htwave, *CHAIN, limit, expect=3)
    assert all(interval["upper"] >= level for interval, level in zip(found, chain_levels(6)))


def test_weight_at_the_walls_is_reported(htwave):
    assert "walls" in htwave("eigen", "--dim=2", "--box=-2:2", "--potential=x^2").stderr
    assert htwave("eigen", "--dim=2", "--box=-8:8", "--potential=x^2").stderr == ""
    assert htwave("eigen", "--dim=2").stderr == ""


@pytest.mark.parametrize("option, word", [("--rhs=1", "--rhs"), ("--parameters=2", "--parameters"),
                                          ("--count=1001", "--count"), ("--method=galerkin", "--method")])
def test_options_without_meaning_are_refused(htwave, option, word):
    assert word in htwave("eigen", "--dim=2", option, expect=2).stderr


def test_a_large_force_field_has_small_ranks(htwave):
    dim = 24
    pairs = [(i, j) for i in range(1, dim + 1) for j in range(1, i)]
    terms = [f"+1e-3*x{i}*x{j}*x{k}^2-1e-3*x{k}^2*x{j}*x{i}" for i, j in pairs for k in range(1, 5)]
    terms += [f"-0.01*x{i}*(d==24 ? x{j} : 0)" if i == dim else f"-0.01*x{i}*x{j}" for i, j in pairs]
    lines = "\n".join("  " + term for term in terms)
    (htwave.folder / "field.ini").write_text(f"dim = {dim}\nbox = -7:7\npotential = x^2\ninteraction = 0\n{lines}\n")
    check(eigen(htwave, "field.ini", "--tol=1e-5"), [math.sqrt(1 - 0.005 * 23) + 23 * math.sqrt(1.005)], 1e-5)


def test_a_kernel_of_high_rank_has_the_levels_of_its_relative_coordinate(htwave):
    # The sum of the coordinates is an oscillator with the lowest level sqrt(1.1). Sinc functions resolve the other.
    step = 0.1
    s = np.arange(-90, 91) * step
    offsets = np.subtract.outer(np.arange(len(s)), np.arange(len(s)))
    kinetic = np.where(offsets == 0, PI2 / 3, 2 * (-1.0)**offsets / np.maximum(offsets**2, 1)) / step**2
    levels = np.linalg.eigvalsh(kinetic + np.diag(0.9 * s**2 + 3 / np.sqrt(1 + 2 * s**2)))[:2] + math.sqrt(1.1)
    found = eigen(htwave, "--dim=2", "--box=-7:7", "--potential=x^2", "--interaction=3/sqrt(1+(x1-x2)^2)+0.2*x1*x2",
                  "--count=2", "--tol=1e-5")
    check(found, levels, 1e-5, slack=1e-10)


@pytest.mark.parametrize("options, code", [
    # The run stops before it seeks proofs, and those that verify finds are far lower than the ends that it assumed.
    ("--dim=2 --box=-9:9 --potential=x^2 --interaction=0.27*(x2-x1)^4-6.3*(x2-x1)^2+31.2 --count=4 --max-rank=2", 3),
    # The widths in the clusters are all rounding.
    ("--dim=10 --box=-1:0 --boundary=DN,PP,DD,DD,DD,DD,RD,DD,DN,RD --robin=7.74/(1+side) --count=33 --tree=linear"
     " --potential=10*((i==3|i==7)*((4*x+3)^2-x-1)+(i==6)*(((4*x+2)^2-1)^2-x-1))", 0),
])
def test_verify_confirms_very_wide_and_very_narrow_intervals(htwave, options, code):
    htwave("eigen", *options.split(), "--tol=0.01", "--output=u.h5", expect=code)
    htwave("verify", "u.h5", "--route=certificate")
