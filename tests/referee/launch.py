"""Starts htwave in a folder, under a limit on its processor time, and keeps the shell commands that repeat this."""

import contextlib
import os
import resource
import shlex
import signal
import sys
import time
import traceback
from pathlib import Path
from typing import NamedTuple

WALL_TIME_FACTOR = 15  # a run that sleeps is ended after this many times the limit on processor time
NEW_LINES = r"%s\n"
CORE_TYPE_FLAGS = {"Nehalem": "sse4_2", "Sandybridge": "avx"}


class Outcome(NamedTuple):
    code: int  # negative for a signal
    stdout: str
    stderr: str
    timed_out: bool


def can_run(core_type):
    info = Path("/proc/cpuinfo")
    return info.exists() and CORE_TYPE_FLAGS[core_type] in info.read_text().split()


def arguments(options):
    """An option with the value True takes none."""
    return [word for name, value in options.items() for text in (value if isinstance(value, list) else [value])
            for word in (f"--{name}", text) if word is not True]


class Launcher:
    def __init__(self, build, folder, patience):
        """`patience` is the processor time of each process, in seconds."""
        self.build, self.folder, self.patience = Path(build), Path(folder), patience
        self.commands = []

    def write(self, name, text):
        (self.folder / name).write_text(text)
        self.commands.append(f"{shlex.join(['printf', NEW_LINES, *text.splitlines()])} > {name}")

    def command(self, words, processes=1, core_type=None):
        words = self._with_mpi([str(self.build / "htwave"), *words], processes, core_type)
        self.commands.append(shlex.join(words))
        return self._run(words)

    def python(self, source, report, processes=1, core_type=None):
        """`report` is the end of the script, which the kept command leaves out."""
        def words(script):
            return self._with_mpi(["env", f"PYTHONPATH={self.build / 'python'}", sys.executable, "-B", "-c", script],
                                  processes, core_type)
        self.commands.append(shlex.join(words(source)))
        return self._run(words(source + report), source + report if processes == 1 else None)

    @staticmethod
    def _with_mpi(words, processes, core_type):
        mpirun = os.environ.get("HTWAVE_MPIEXEC", "mpirun")
        if processes > 1 and core_type and can_run(core_type):
            return [mpirun, "-np", "1", "env", f"OPENBLAS_CORETYPE={core_type}", *words,
                    ":", "-np", str(processes - 1), *words]
        return words if processes == 1 else [mpirun, "-np", str(processes), *words]

    def _run(self, words, source=None):
        sys.stdout.flush()
        child = os.fork()
        if child == 0:
            self._become(words, source)
        deadline, finished = time.monotonic() + WALL_TIME_FACTOR * self.patience, 0
        try:
            while not finished and time.monotonic() < deadline:
                time.sleep(0.004)
                finished, status, usage = os.wait4(child, os.WNOHANG)
        finally:
            if not finished:
                for number in (signal.SIGTERM, signal.SIGKILL):  # mpirun passes the first on to its processes
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(child, number)
                    time.sleep(1)
                _, status, usage = os.wait4(child, 0)
        code = os.waitstatus_to_exitcode(status)
        timed_out = not finished or (code != 0 and usage.ru_utime + usage.ru_stime > 0.95 * self.patience)
        timed_out |= code in (-signal.SIGXCPU, 128 + signal.SIGXCPU)
        return Outcome(code, *((self.folder / name).read_text(errors="replace") for name in ("stdout", "stderr")),
                       timed_out)

    def _become(self, words, source):
        """In the child. A script for one process runs right here, which saves importing NumPy again."""
        code = 1
        try:
            os.setsid()
            os.chdir(self.folder)
            for number, name in enumerate([os.devnull, "stdout", "stderr"]):
                os.dup2(os.open(name, os.O_RDWR | os.O_CREAT | os.O_TRUNC), number)
            resource.setrlimit(resource.RLIMIT_CPU, (self.patience, self.patience + 2))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            os.environ["OMPI_MCA_orte_tmpdir_base"] = str(self.folder)
            if source is None:
                os.execvp(words[0], words)
            sys.path.insert(0, str(self.build / "python"))
            exec(source, {})
            code = 0
        except BaseException:
            traceback.print_exc()
        finally:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(code)
