"""htwave verify accepts what solve wrote, and nothing worse."""

import random
import re
import shutil

import h5py
import pytest

from runs import message


@pytest.fixture(scope="module")
def original(module_htwave):
    (module_htwave.folder / "a.txt").write_text("2 -0.5\n-0.5 1\n")
    module_htwave.solve("--dim", 2, "--tol", 1e-2, "--diffusion", "file:a.txt", "--rhs", "1+x1", "--box", "-1:2")
    (module_htwave.folder / "a.txt").unlink()
    return module_htwave.folder / "u.h5"


@pytest.fixture
def result(original, tmp_path):
    return shutil.copy(original, tmp_path / "u.h5")


@pytest.mark.parametrize("np", [None, 3])
def test_recomputes_the_bound_from_the_file_alone(htwave, result, np):
    run = htwave("verify", result, np=np)
    stated, recomputed = map(float, re.findall(r", (\S+)\]", run.stdout))
    assert 0.8 * stated <= recomputed <= 1.05 * stated  # a coupled problem is compared with a new solution
    assert run.stdout.count("meets its stated bound") == 1


def test_result_far_better_than_its_tolerance(htwave):
    problem = ["--dim", 2, "--method", "galerkin", "--rhs", "sqrt(x1)", "--checkpoint", "c.h5", "--restart", "auto"]
    htwave.solve(*problem, "--tol", 1e-7)
    assert htwave.solve(*problem, "--tol", 0.5)["error_upper"] <= 1e-7
    assert "meets its stated bound" in htwave("verify", "u.h5").stdout


def scale_function(file):
    file["solution/node/0/transfer"][...] *= 1.1


def understate_error(file):
    file["certificate"].attrs["error_upper"] *= 0.8


def overstate_lower_bound(file):
    file["certificate"].attrs["error_lower"] = 0.5


def change_problem(file):
    file["problem"].attrs["rhs"] = "2+x1"


def add_jump(file):
    file["solution/node/1/legendre"][0, 0, 0] += 0.1


@pytest.mark.parametrize("change", [scale_function, understate_error, overstate_lower_bound, change_problem, add_jump])
def test_false_claim_gives_exit_1(htwave, result, change):
    with h5py.File(result, "r+") as file:
        change(file)
    run = htwave("verify", result, np=2, expect=1)
    assert run.stdout.count("does not meet") == 1
    assert ("basis" in run.stdout) == (change is add_jump)


@pytest.mark.parametrize("group, attribute, value, words", [
    ("/", "format_version", 2, "version 2"),
    ("problem", "rhs", "1 +", "stored problem"),
    ("problem", "dim", "1", "stored problem"),
    ("settings", "method", "newton", "newton"),
])
def test_unusable_file_gives_exit_4(htwave, result, group, attribute, value, words):
    with h5py.File(result, "r+") as file:
        file[group].attrs[attribute] = value
    assert words in message(htwave("verify", result, np=2, expect=4))


def test_missing_truncated_and_flipped_files(htwave, result):
    assert "absent.h5" in message(htwave("verify", "absent.h5", expect=4))
    sound = result.read_bytes()
    with h5py.File(result) as file:
        chunk = file["solution/node/2/legendre"].id.get_chunk_info(0)
    flipped = bytearray(sound)
    flipped[chunk.byte_offset + random.Random(1).randrange(chunk.size)] ^= 1
    for damaged in (sound[:len(sound) // 2], flipped):
        result.write_bytes(damaged)
        assert "u.h5" in message(htwave("verify", result, np=2, expect=4))


def test_accepts_a_result_whose_jump_is_a_few_doubles_from_a_break_of_the_dirichlet_data(htwave):
    htwave.solve("--dim", 3, "--box", "0:1,-1:1.17,-1.98:-0.15", "--boundary", "DR", "--robin", "1/(1+side)",
                 "--conductivity", "1-0.5*(x2>=0.085)", "--reaction", 3.46, "--rhs", "x1*x2", "--neumann", "-2*i",
                 "--dirichlet", "(x3==-1.98)*x1*(2-x1)*sin(pi*(x2+1)/4.34)", "--tree", "linear")
    assert "meets its stated bound" in htwave("verify", "u.h5").stdout


def test_accepts_the_zero_of_a_run_with_drift_that_made_no_step(htwave):
    htwave("solve", "--dim", 1, "--box", "-1:1", "--boundary", "ND", "--drift", 0.2, "--reaction", -0.056,
           "--max-iterations", 0, "--output", "u.h5", expect=3)
    assert "meets its stated bound" in htwave("verify", "u.h5").stdout


def test_dirichlet_data_of_a_very_short_evolution_need_not_be_periodic(htwave):
    htwave("evolve", "--dim", 2, "--box", "1:2", "--until", 0.02, "--dirichlet", "(x2==2)*(x1-1)*(1-(x1-1))*exp(x1-1)",
           "--initial", 1, "--reaction", "84.4*sin(2*(t/0.02))", "--tol", 0.03, "--max-iterations", 1,
           "--output", "u.h5", expect=3)
    assert "is not refuted" in htwave("verify", "u.h5").stdout


def test_accepts_eigenvalues_whose_intervals_differ_much_in_width(htwave):
    htwave("eigen", "--dim", 2, "--diffusion", "diag:1/i", "--box", "-9:9", "--potential", "(1+i/d)*x^2",
           "--interaction", "0.1*chain((xi-xj)^2)", "--count", 4, "--tol", 0.01, "--output", "u.h5")
    assert "meets its stated bound" in htwave("verify", "u.h5").stdout


def test_the_upper_end_of_a_double_eigenvalue_is_recomputed(htwave):
    """The second and the third are equal, so rounding must not choose their Ritz functions."""
    factor = "exp(-sum(where(i==3,x,0)))"
    htwave.solve("--dim=3", f"--conductivity={factor}", "--reaction=2.05", f"--capacity=3*({factor})", "--count=2",
                 command="eigen")
    stated, recomputed = map(float, re.findall(r"eigenvalue 2 in \S+ (\S+)\]", htwave("verify", "u.h5").stdout))
    assert recomputed == pytest.approx(stated, rel=1e-9)
