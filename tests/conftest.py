"""Fixtures that run the built command. By hand: HTWAVE_BUILD_DIR=build python3 -m pytest tests/cli/test_eval.py"""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

SOURCE_DIR = Path(__file__).resolve().parents[1]
BUILD_DIR = Path(os.environ.get("HTWAVE_BUILD_DIR", SOURCE_DIR / "build")).resolve()
MPIEXEC = os.environ.get("HTWAVE_MPIEXEC", "mpirun")
# What Open MPI 5 adds after an exit code other than 0. mpi.env can silence only Open MPI 4.
BANNER = re.compile(r"^-+\nprterun detected that one or more processes exited with non-zero.*?^-+\n", re.M | re.S)
# What mpirun's event library prints now and then, if a process ends while a message to it is pending.
EVENT_WARNING = re.compile(r"^\[warn\] Epoll .*\n", re.M)

sys.path.insert(0, str(BUILD_DIR / "python"))  # the module with its compiled part
os.environ.update(
    line.split("=", 1) for line in (SOURCE_DIR / "tests/mpi.env").read_text().splitlines() if not line.startswith("#"))


class Htwave:
    """Runs htwave in `folder`: under mpirun on `np` processes, or without it if `np` is None."""

    def __init__(self, folder, program=BUILD_DIR / "htwave"):
        self.folder = Path(folder)
        self.program = Path(program)
        self._started = []
        self._sessions = tempfile.TemporaryDirectory(prefix="htwave-", ignore_cleanup_errors=True)

    def command(self, *arguments, np=None):
        launcher = [] if np is None else [MPIEXEC, "-np", str(np)]
        return [*launcher, str(self.program), *map(str, arguments)]

    def start(self, *arguments, np=None, **options):
        """Returns the running Popen, with text pipes, in a session of its own. It is ended with the test."""
        # Open MPI jobs that share a session folder can remove it under one another, so each gets its own.
        session = tempfile.mkdtemp(dir=self._sessions.name)
        options["env"] = {**options.get("env", os.environ), "OMPI_MCA_orte_tmpdir_base": session}
        defaults = dict(cwd=self.folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                        text=True, errors="replace", start_new_session=True)
        self._started.append(subprocess.Popen(self.command(*arguments, np=np), **{**defaults, **options}))
        return self._started[-1]

    def __call__(self, *arguments, np=None, expect=0, timeout=180, **options):
        """Returns the CompletedProcess, after checking its exit code unless `expect` is None."""
        process = self.start(*arguments, np=np, **options)
        stdout, stderr = process.communicate(timeout=timeout)
        assert expect in (None, process.returncode), f"{process.args} gave {process.returncode}:\n{stdout}\n{stderr}"
        own_messages = EVENT_WARNING.sub("", BANNER.sub("", stderr))
        return subprocess.CompletedProcess(process.args, process.returncode, stdout, own_messages)

    def solve(self, *arguments, name="u", command="solve", **options):
        """Solves into NAME.h5 and NAME.json, and returns the summary."""
        self(command, *arguments, "--output", f"{name}.h5", "--summary", f"{name}.json", **options)
        return json.loads((self.folder / f"{name}.json").read_text())

    def evolve(self, *arguments, **options):
        return self.solve(*arguments, command="evolve", **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            if process.poll() is None:
                process.terminate()  # mpirun passes this on to its processes
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(5)
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        self._sessions.cleanup()


@pytest.fixture(scope="session", autouse=True)
def private_mpi_session(tmp_path_factory):
    """For jobs that a test starts through a script."""
    os.environ["OMPI_MCA_orte_tmpdir_base"] = str(tmp_path_factory.mktemp("mpi"))


@pytest.fixture
def htwave(tmp_path):
    """Runs the command in the test's tmp_path."""
    with Htwave(tmp_path) as runner:
        yield runner


@pytest.fixture(scope="module")
def module_htwave(tmp_path_factory):
    """Runs the command in a folder that the tests of one file share."""
    with Htwave(tmp_path_factory.mktemp("module")) as runner:
        yield runner


@pytest.fixture(scope="session")
def c_library(tmp_path_factory):
    """Builds tests/support/NAME.c as a shared library, and returns its path."""
    folder = tmp_path_factory.mktemp("libraries")

    def build(name):
        if not (library := folder / f"{name}.so").exists():
            subprocess.run([os.environ.get("CC", "cc"), "-shared", "-fPIC", "-o", library,
                            SOURCE_DIR / f"tests/support/{name}.c", "-lm"], check=True)
        return library

    return build


@pytest.fixture(scope="session")
def source_dir():
    return SOURCE_DIR


@pytest.fixture(scope="session")
def build_dir():
    return BUILD_DIR
