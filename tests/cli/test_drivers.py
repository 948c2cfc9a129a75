"""The benchmark and the experiments run, and work is spread evenly. Nothing here depends on speed."""

import json
import subprocess
import sys

import pytest


@pytest.fixture
def driver(source_dir, build_dir):
    def run(name, *arguments):
        command = [sys.executable, "-B", source_dir / "drivers" / name, "--build", build_dir, *map(str, arguments)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=600).stdout
        return [[cell.strip() for cell in line.split("|")[1:-1]] for line in output.splitlines() if "|" in line]

    return run


def test_the_benchmark_compares_scalapack_with_lapack(driver):
    header, _, qr, svd = driver("benchmark.py", "--only", "scalapack")
    assert (header[-1], qr[0], svd[0]) == ("200", "QR", "SVD")
    assert all(float(ratio) > 0 for ratio in qr[1:] + svd[1:])


def test_the_baseline_meets_its_tolerances(driver):
    _, _, *rows = driver("benchmark.py", "--only", "baseline")
    assert len(rows) == 2 and all(0 < float(error) <= float(tol) for _, tol, _, error, *_ in rows)


def test_quasi_monte_carlo_finds_the_published_mean(source_dir):
    script = source_dir / "drivers/benchmarks/quasi_monte_carlo.py"
    found = json.loads(subprocess.check_output([sys.executable, "-B", script, "uniform-20", "1e-4"], timeout=600))
    assert 0 < found["error"] <= 1e-4
    assert found["mean"] == pytest.approx(0.190117**2, rel=3 * found["error"])  # as in random-field.ini


def test_the_experiments_tabulate_and_draw(driver, tmp_path):
    rows = driver("experiments.py", "--minutes=0.02", "--tol=0.05", "--largest-dim=3", f"--images={tmp_path}")
    practical = [row for row in rows if row[0] == "practical" and len(row) == len(rows[0])]
    assert [row[1:3] for row in practical] == [["poisson", "2"], ["tridiagonal", "2"], ["tridiagonal", "3"]]
    assert all(float(row[rows[0].index("certified")]) <= 0.05 for row in practical)
    paper = [row for row in rows if row[0] == "paper" and len(row) == len(rows[0])]
    assert paper and all(float(row[rows[0].index("certified")]) < 1 for row in paper)
    for name in "poisson", "tridiagonal":
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("method, tol", [("richardson", 0.01), ("galerkin", 1e-5)])
def test_the_busiest_of_eight_has_at_most_a_quarter(htwave, method, tol):
    one, eight = (htwave.solve("--dim=64", f"--method={method}", f"--tol={tol}", np=np) for np in (1, 8))
    for key in "flops_per_process", "peak_tensor_bytes_per_process":
        assert max(eight[key]) <= one[key][0] / 4
    assert eight["integral"] == one["integral"]


@pytest.mark.parametrize("np", [2, 4, 6])
def test_process_groups_factorise_a_coupled_problem(htwave, np):
    summary = htwave.solve("--dim=3", "--diffusion=tridiag:2,-1", "--tol=2e-2", "--method=galerkin",
                           "--scalapack-min-rank=4", np=np)
    assert summary["scalapack_calls"] > 0
    assert summary["energy"]["lower"] <= 0.01039294571 <= summary["energy"]["upper"]
