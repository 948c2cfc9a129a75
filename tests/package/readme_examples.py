"""Runs the README's examples in the current folder: python3 readme_examples.py FOLDER

The command on PATH and this Python's module must come from within FOLDER. Each example runs on one process and on two,
and every solve in it must converge. Blocks of shell commands that install, and do not call htwave, are left out.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import htwave
import matplotlib.image

SOURCE_DIR = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"^(?:mpirun -np \d+ )?(?=htwave )", re.M)
SOLVING = re.compile(r"\bhtwave[ .](?:solve|eigen|evolve)\b")


def run_example(language, code, processes, folder):
    launcher = f"mpirun -np {processes} " if processes > 1 else ""
    if language == "python":
        (folder / "example.py").write_text(code)
        script = f'{launcher}"{sys.executable}" example.py'
    else:
        script = COMMAND.sub(launcher, code)
    done = subprocess.run(["bash", "-ec", script], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                          timeout=600)
    report = f"{script}\n{done.stdout}\n{done.stderr}"
    solves = len(SOLVING.findall(code))
    assert done.returncode == 0 and len(re.findall("^converged: ", done.stdout, re.M)) == solves, report
    assert len(re.findall(rf"\b{processes} process(?:es)?$", done.stdout, re.M)) == solves, report
    return solves


def main(installation):
    for part in shutil.which("htwave"), htwave.__file__:
        assert part and Path(part).parent.resolve().is_relative_to(installation), f"{part} is not in {installation}"
    settings = (SOURCE_DIR / "tests/mpi.env").read_text().splitlines()
    os.environ.update((line.split("=", 1) for line in settings if not line.startswith("#")), MPLBACKEND="agg")
    examples = [(language, code) for language, code in BLOCK.findall((SOURCE_DIR / "README.md").read_text())
                if language == "python" or COMMAND.search(code)]
    assert {language for language, _ in examples} == {"sh", "python"}
    for processes in 1, 2:
        folder = Path(tempfile.mkdtemp(prefix=f"np{processes}-", dir=".")).resolve()
        solves = sum(run_example(language, code, processes, folder) for language, code in examples)
        pictures = list(folder.glob("*.png"))
        assert pictures and all(matplotlib.image.imread(picture).std() > 0.05 for picture in pictures)
        print(f"{installation}: the README's {solves} solves converged with -np {processes}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
