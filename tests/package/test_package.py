"""The installed product and the .deb, used from outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import Htwave

POISSON_ENERGY = 1.283338452382808e-3  # of -Laplace u = 1 in 16 dimensions


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, f"{command}:\n{done.stdout}\n{done.stderr}"
    return done.stdout


@pytest.fixture(scope="module")
def prefix(tmp_path_factory, build_dir):
    """An installation that was moved afterwards."""
    folder = tmp_path_factory.mktemp("install")
    run("cmake", "--install", build_dir, "--prefix", folder / "first")
    return (folder / "first").rename(folder / "moved here")


@pytest.fixture(scope="module")
def deb(tmp_path_factory, build_dir):
    if not shutil.which("dpkg-shlibdeps"):
        pytest.skip("a .deb needs dpkg-dev")
    if Path(sys.prefix, "conda-meta").exists():
        pytest.skip("a .deb needs a build with Debian's packages")
    folder = tmp_path_factory.mktemp("deb")
    run("cpack", "--config", build_dir / "CPackConfig.cmake", "-B", folder, cwd=folder)
    (path,) = folder.glob("htwave_*.deb")
    return path


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory, deb):
    folder = tmp_path_factory.mktemp("unpacked")
    run("dpkg-deb", "--extract", deb, folder)
    return folder


def test_the_installation_does_not_refer_to_the_checkout(prefix, source_dir, build_dir):
    (library,) = prefix.rglob("libhtwave.so")
    texts = [path.read_text() for path in prefix.rglob("*.cmake")]
    (module,) = prefix.rglob("_native.*.so")
    texts += [run("readelf", "--dynamic", path) for path in (library, module, prefix / "bin/htwave")]
    # The scripts keep conda-forge's packages within the build folder.
    texts = [text.replace(f"{build_dir}/environment/", "") for text in texts]
    assert [text for text in texts if f"{source_dir}/" in text or f"{build_dir}/" in text] == []


def test_an_outside_project_solves_through_the_library(tmp_path, prefix, source_dir):
    for name in "CMakeLists.txt", "example.cpp":
        shutil.copy(source_dir / "tests/package" / name, tmp_path)
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build", f"-DCMAKE_PREFIX_PATH={prefix}")
    run("cmake", "--build", tmp_path / "build")
    with Htwave(tmp_path, tmp_path / "build/example") as example, Htwave(tmp_path, prefix / "bin/htwave") as htwave:
        centre = float(re.search(r"u\(centre\) = (\S+),", example(np=2).stdout)[1])
        assert float(htwave("eval", "example.h5", "--at", 0.5).stdout) == pytest.approx(centre, abs=1e-6)
        assert "converged" in htwave("info", "example.h5").stdout
        htwave.solve("--dim", 4, "--potential", "x*x", "--rhs", "prod(cos(x))", "--method", "galerkin")
        assert float(htwave("eval", "u.h5", "--at", 0.5).stdout) == pytest.approx(centre, rel=0.05)


def test_the_deb_declares_its_dependencies(deb):
    depends = run("dpkg-deb", "--field", deb, "Depends")
    for name in "openmpi-bin", "libscalapack", "libhdf5", "libboost-program-options", "python3-h5py", "python3 (<< 3.":
        assert name in depends
    assert "htwave" not in depends


def test_the_unpacked_deb_runs_the_main_job(tmp_path, unpacked):
    with Htwave(tmp_path, unpacked / "usr/bin/htwave") as htwave:
        summary = htwave.solve("--dim", 16, "--tol", 1e-3, np=2)
    assert summary["status"] == "converged" and summary["error_upper"] <= 1e-3
    assert summary["energy"]["lower"] <= POISSON_ENERGY <= summary["energy"]["upper"]
    modules = unpacked / "usr/lib/python3/dist-packages"
    script = "import htwave; print(htwave.__file__, htwave.load('u.h5').error_upper)"
    printed = run(sys.executable, "-c", script, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(modules)})
    assert printed.split() == [str(modules / "htwave/__init__.py"), str(summary["error_upper"])]
    assert (modules / "htwave/py.typed").exists()


def test_the_unpacked_deb_runs_the_readme_s_examples(tmp_path, unpacked, source_dir):
    places = {"PATH": f"{unpacked}/usr/bin:{os.environ['PATH']}",
              "PYTHONPATH": str(unpacked / "usr/lib/python3/dist-packages")}
    printed = run(sys.executable, source_dir / "tests/package/readme_examples.py", unpacked, cwd=tmp_path,
                  env={**os.environ, **places})
    assert printed.count("solves converged") == 2


def test_the_conda_recipe_names_this_version(htwave, source_dir):
    recipe = (source_dir / "packaging/conda/recipe.yaml").read_text()
    assert f"\n  version: {htwave('--version').stdout.split()[1]}\n" in recipe


@pytest.mark.parametrize("np", [None, 2])
@pytest.mark.parametrize("installation", ["prefix", "unpacked"])
def test_the_installed_module_solves(request, tmp_path, installation, np):
    (modules,) = request.getfixturevalue(installation).rglob("dist-packages")
    (tmp_path / "job.py").write_text("""import htwave, json, os, pathlib
u = htwave.solve(dim=16, tol=1e-4, summary="u.json", quiet=True)
found = [htwave._native.__file__, u.error_upper, float(u.energy.lower), float(u.energy.upper)]
pathlib.Path(f"{os.getpid()}.found").write_text(json.dumps(found))
""")
    with Htwave(tmp_path, sys.executable) as python:
        python("job.py", np=np, env={**os.environ, "PYTHONPATH": str(modules)})
    found = [json.loads(path.read_text()) for path in tmp_path.glob("*.found")]
    assert json.loads((tmp_path / "u.json").read_text())["processes"] == len(found) == (np or 1)
    for native, bound, lower, upper in found:
        assert Path(native).parent == modules / "htwave" and bound <= 1e-4 and lower <= POISSON_ENERGY <= upper
