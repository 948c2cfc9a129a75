"""Runs the sh and python blocks of the README and the manual in a scratch folder, and checks the manual's links.

The scratch folder links to the checkout's entries, and its `build` is the build folder under test, so nothing is
compiled twice. Thin wrappers keep the commands from recursing into the tests or changing the system.

With HTWAVE_UPDATE_DOCS=1, the output that a page shows and its plots are replaced by those of this run.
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
# A block to run, and perhaps the text block after it that shows its output.
BLOCK = re.compile(r"^```(?P<language>sh|python)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?", re.M | re.S)


def script_of(block):
    return block["code"] if block["language"] == "sh" else f"python3 - <<'END'\n{block['code']}END"


def without_times(output):
    output = re.sub(r"^still .* after \d+ s\n", "", output, flags=re.M)
    output = re.sub(r"\nphase \(process 0\).*?\ntotal .*?\n", "", output, flags=re.S)
    return re.sub(r"^(iteration .*level| +\d+ .* \d+) +(seconds|\d+\.\d\d)$", r"\1", output, flags=re.M)


def with_output(block, output):
    """The block's text, showing this output."""
    if block["shown"] is None:
        return block[0]
    output = "...\n" + output.split("\n\n")[-1] if block["shown"].startswith("...") else without_times(output)
    return f"{block.string[block.start():block.start('shown')]}{output}```\n"


def prose(page):
    return re.sub(r"^```.*?^```|`[^`\n]*\]\([^`\n]*`", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", prose(page), re.M)}


@pytest.fixture
def shell(tmp_path, source_dir, build_dir):
    """Runs a script in the scratch folder, tmp_path/htwave, and returns its standard output."""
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
                   "PYTHONPATH": str(build_dir / "python"), "MPLBACKEND": "agg", "TEST_PYTHON": sys.executable,
                   "SOURCE_DIR": str(source_dir), "HTWAVE_BUILD_DIR": str(build_dir), "DESTDIR": str(tmp_path / "root")}
    if (build_dir / "environment").exists():
        environment["HTWAVE_PACKAGES"] = "none"  # activating conda's environment again would hide the wrappers

    def run(script):
        done = subprocess.run(["bash", "-exo", "pipefail", "-c", script], cwd=folder, env=environment, text=True,
                              stdin=subprocess.DEVNULL, capture_output=True, timeout=600)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        assert not re.search("SolveWarning|htwave: warning", done.stderr), done.stderr[-2000:]
        return done.stdout

    return run


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md", "docs/results.md", "docs/python.md"])
def test_every_command_succeeds(shell, tmp_path, source_dir, name):
    page, folder = source_dir / name, tmp_path / "htwave"
    text = BLOCK.sub(lambda block: with_output(block, shell(script_of(block))), page.read_text())
    plots = [page.parent / path for path in re.findall(r"!\[.*?\]\((.*?)\)", text)]
    assert (folder / "u.h5").exists() and all((folder / plot.name).exists() for plot in plots)
    if os.environ.get("HTWAVE_UPDATE_DOCS") == "1":
        page.write_text(text)
        for plot in plots:
            shutil.copy(folder / plot.name, plot)


def test_a_failing_command_is_noticed(shell):
    with pytest.raises(AssertionError, match="--dim"):
        shell(script_of(BLOCK.search("text\n```sh\nhtwave solve --dim 0\ntrue\n```\n")))


def test_every_link_has_a_target(source_dir):
    broken = []
    for page in source_dir / "README.md", *(source_dir / "docs").glob("*.md"):
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_citation_names_this_version(htwave, source_dir):
    assert f"\nversion: {htwave('--version').stdout.split()[1]}\n" in (source_dir / "CITATION.cff").read_text()
