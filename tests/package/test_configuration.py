"""What CMake and the compiler refuse, and which libraries CMake takes."""

import os
import re
import shutil
import subprocess

import pytest

UNSAFE = ["-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-ffinite-math-only", "-freciprocal-math",
          "-fassociative-math -fno-signed-zeros -fno-trapping-math"]


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300, **options)


@pytest.fixture(scope="module")
def cached(build_dir):
    return dict(re.findall(r"^(\w+):\w+=(.*)$", (build_dir / "CMakeCache.txt").read_text(), re.M))


@pytest.fixture
def configure(source_dir, tmp_path, cached):
    def cmake(*options, compiler=cached["CMAKE_CXX_COMPILER"]):
        return run("cmake", "-S", source_dir, "-B", tmp_path / "build", "-G", cached["CMAKE_GENERATOR"],
                   "-DBUILD_TESTING=OFF", f"-DCMAKE_CXX_COMPILER={compiler}", *options)

    return cmake


def refuses(done):
    message = " ".join(done.stderr.split())
    return done.returncode != 0 and "unsafe floating-point flag" in message and "write -o3" in message.lower()


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_the_compiler_refuses_unsafe_flags(source_dir, compiler):
    if not shutil.which(compiler):
        pytest.skip(f"there is no {compiler}")

    def check(flags):
        return run(compiler, "-std=c++20", "-fsyntax-only", *flags.split(), "-xc++", "-", cwd=source_dir / "src",
                   input='#include "core/floating_point.hpp"')

    assert check("-O3 -march=native -fno-math-errno -fno-trapping-math").returncode == 0
    assert [flags for flags in UNSAFE if not refuses(check(flags))] == []


def test_cmake_refuses_unsafe_flags_wherever_they_stand(configure):
    places = {"CMAKE_CXX_FLAGS": UNSAFE + ["-fassociative-math"], "CMAKE_CXX_FLAGS_RELEASE": ["-O2 -ffast-math -g"],
              "CMAKE_SHARED_LINKER_FLAGS": ["-Ofast"]}
    assert refuses(configure("-DCMAKE_CXX_FLAGS=-ffast-math"))
    for place, choices in places.items():
        for flags in choices:
            assert refuses(configure(*(f"-D{other}=" for other in places), f"-D{place}={flags}")), (place, flags)


def test_cmake_refuses_a_compiler_that_is_unsafe_by_default(configure, cached, tmp_path):
    """As Intel's is."""
    (wrapper := tmp_path / "c++").write_text(
        f'#!/bin/sh\nexec "{cached["CMAKE_CXX_COMPILER"]}" -funsafe-math-optimizations "$@"\n')
    wrapper.chmod(0o755)
    done = configure(compiler=wrapper)
    assert refuses(done) and "-fp-model=precise" in done.stderr


def test_a_module_s_scalapack_comes_before_the_system_s(configure, cached, tmp_path):
    (tmp_path / "module/lib").mkdir(parents=True)
    os.symlink(cached["SCALAPACK_LIBRARY"], library := tmp_path / "module/lib/libscalapack.so")
    done = configure(f"-DCMAKE_PREFIX_PATH={tmp_path / 'module'}")
    assert done.returncode == 0, done.stderr
    assert f"SCALAPACK_LIBRARY:FILEPATH={library}\n" in (tmp_path / "build/CMakeCache.txt").read_text()


@pytest.mark.parametrize("minor, release, has_call", [(10, 6, False), (10, 7, True), (12, 0, False), (12, 1, True)])
def test_hdf5_is_asked_not_to_lock_only_where_it_can_be(source_dir, tmp_path, minor, release, has_call):
    """H5Pset_file_locking came with 1.10.7 and 1.12.1. The header here holds only a version."""
    (tmp_path / "hdf5.h").write_text(
        f"#define H5_VERSION_GE(major, minor, release) ({100 * minor + release} >= 100 * minor + release)\n")
    text = re.sub(r"#include (?!<hdf5.h>).*", "", (source_dir / "src/io/hdf5.cpp").read_text())
    done = run(os.environ.get("CXX", "c++"), "-E", "-xc++", f"-I{tmp_path}", "-", input=text)
    assert done.returncode == 0 and ("H5Pset_file_locking" in done.stdout) == has_call
