"""Runs the commands in the sh and python blocks of the README and of docs/results.md, in a scratch folder.

The scratch folder links to the checkout's entries, and its `build` is the build folder under test, so nothing is
compiled twice. Thin wrappers keep the commands from recursing into the tests or changing the system.
"""

import os
import re
import shutil
import subprocess
import sys

import pytest

# The bodies of the wrappers; `real` is the program that each stands for.
WRAPPERS = {
    # A build folder knows its true path and that of its source. Installations go under DESTDIR.
    "cmake": 'cd "$SOURCE_DIR" && exec "$real" "${@/#build/$HTWAVE_BUILD_DIR}"',
    "ctest": 'exec "$real" "$@" --show-only',
    "sudo": '[[ $1 != -* ]] && exec "$@"',
    "apt": 'exec "$(dirname "$real")/apt-get" --simulate "$@"',
    "apt-get": 'exec "$real" --simulate "$@"',
    "python3": 'exec "$TEST_PYTHON" -B "$@"',
}


def shell_blocks(text):
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [code if language == "sh" else f"python3 - <<'END'\n{code}END" for language, code in blocks]


@pytest.fixture
def shell(tmp_path, source_dir, build_dir):
    """Runs a script in the scratch folder, and returns that folder."""
    folder, tools = tmp_path / "htwave", tmp_path / "bin"
    folder.mkdir()
    tools.mkdir()
    for name in "CMakeLists.txt", "cmake", "docs", "drivers", "include", "jobscripts", "src", "tests":
        (folder / name).symlink_to(source_dir / name)
    (folder / "build").symlink_to(build_dir)
    for name, body in WRAPPERS.items():
        (tools / name).write_text(f'#!/usr/bin/env bash\nreal="{shutil.which(name)}"\n{body}\n')
        (tools / name).chmod(0o755)
    environment = {**os.environ, "PATH": f"{tools}:{build_dir}:{os.environ['PATH']}",
                   "PYTHONPATH": str(source_dir / "src/python"), "MPLBACKEND": "agg", "TEST_PYTHON": sys.executable,
                   "SOURCE_DIR": str(source_dir), "HTWAVE_BUILD_DIR": str(build_dir), "DESTDIR": str(tmp_path / "root")}

    def run(script):
        done = subprocess.run(["bash", "-exo", "pipefail", "-c", script], cwd=folder, env=environment, text=True,
                              stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=600)
        assert done.returncode == 0, done.stdout[-4000:]
        return folder

    return run


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_every_command_succeeds(shell, source_dir, page):
    folder = shell("\n".join(shell_blocks((source_dir / page).read_text())))
    assert (folder / "u.h5").exists()


def test_a_failing_command_is_noticed(shell):
    with pytest.raises(AssertionError, match="--dim"):
        shell("".join(shell_blocks("text\n```sh\nhtwave solve --dim 0\ntrue\n```\n")))
