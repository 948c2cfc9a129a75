"""Runs the sh and python blocks of the README and the manual in a scratch folder, and compares what they print with the
output that the pages show. It also checks the links to and within the manual.

The scratch folder links to the checkout's entries, and its `build` is the build folder under test, so nothing is
compiled twice. Thin wrappers keep the commands from recursing into the tests or changing the system.

With HTWAVE_UPDATE_DOCS=1, the output that a page shows and its plots are replaced by those of this run.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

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
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w|\.\d)")
OMISSION = "...\n"  # a line of shown output that stands for any number of lines


def script_of(block):
    return block["code"] if block["language"] == "sh" else f"python3 - <<'END'\n{block['code']}END"


def without_times(output):
    output = re.sub(r"^still .* after \d+ s\n", "", output, flags=re.M)
    output = re.sub(r"\nphase \(process 0\).*?\ntotal .*?\n", "", output, flags=re.S)
    return re.sub(r"^(.* coefficients level| +\d+ .* \d+) +(seconds|\d+\.\d\d)$", r"\1", output, flags=re.M)


def words(text):
    """For each line, its words with a mark in place of each number."""
    return [NUMBER.sub(" # ", line).split() for line in text.splitlines()]


def excerpt(shown, output):
    """The output without timings, and without the lines that `shown` omits."""
    output = without_times(output)
    first, *later = shown.split(OMISSION)
    if not later:
        return output
    lines, parts, end = output.splitlines(keepends=True), [], 0
    for number, part in enumerate([first, *later]):
        size = part.count("\n")
        starts = [0] if number == 0 else [len(lines) - size] if number == len(later) else range(end, len(lines))
        start = next((start for start in starts if words("".join(lines[start:start + size])) == words(part)), None)
        assert start is not None, f"these lines:\n{part}are not in the output:\n{output}"
        end = start + size
        parts.append("".join(lines[start:end]))
    return OMISSION.join(parts)


def is_near(shown, printed):
    """Whether two numbers differ only in their last digits.

    Another BLAS finds other singular vectors, and so another result that meets the same tolerance. That moves the
    error bounds by several percent, the results in about their sixth digit, and may move a rank.
    """
    size, difference = abs(float(shown)), abs(float(printed) - float(shown))
    if shown.isdigit():
        return difference <= max(1, size / 10)
    mantissa, _, exponent = shown.partition("e")
    digits = len(mantissa.replace(".", "").lstrip("-0"))
    last_place = 10.0**(int(exponent or 0) - len(mantissa.partition(".")[2]))
    is_error = exponent != "" and digits <= 3
    return difference <= max(2.5 * last_place, size * (0.25 if is_error else 10**-min(digits / 2, 4)))


def agrees(shown, printed):
    """The same words in the same lines, and nearly the same numbers."""
    return words(shown) == words(printed) and all(map(is_near, NUMBER.findall(shown), NUMBER.findall(printed)))


def blocks_of(page):
    """The commands of install.md change the system, and are tested by test_package.py and conda.sh instead."""
    return [block for block in BLOCK.finditer(page.read_text())
            if page.name != "install.md" or block["language"] == "python"]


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


@pytest.mark.parametrize("page", filter(blocks_of, PAGES), ids=lambda page: page.name)
def test_the_commands_print_what_the_page_shows(shell, tmp_path, page):
    outputs = [(block, shell(script_of(block))) for block in blocks_of(page)]
    printed = [(block, excerpt(block["shown"], output)) for block, output in outputs if block["shown"] is not None]
    text = page.read_text()
    plots = {page.parent / path: tmp_path / "htwave" / Path(path).name
             for path in re.findall(r"!\[.*?]\((.*?)\)", text)}
    assert all(drawn.exists() for drawn in plots.values())
    if os.environ.get("HTWAVE_UPDATE_DOCS") == "1":
        for block, output in reversed(printed):
            text = text[:block.start("shown")] + output + text[block.end("shown"):]
        page.write_text(text)
        for stored, drawn in plots.items():
            shutil.copy(drawn, stored)
    else:
        stale = [f"{page.name} shows\n{block['shown']}for\n{output}" for block, output in printed
                 if not agrees(block["shown"], output)]
        assert not stale, "".join(stale) + "HTWAVE_UPDATE_DOCS=1 renews the pages."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_output_is_shown_without_its_command(page):
    rest = BLOCK.sub("", page.read_text())
    assert not re.search(r"^```text|^ *(\$ htwave|converged:|htwave: warning)", rest, re.M)


@pytest.mark.parametrize("printed, is_same", [
    ("u in [1.2345679e-03,  9.7e-04], rank 5", True),
    ("u in [1.2365678e-03, 9.6e-04], rank 5", False),
    ("u in [1.2345678e-03, 9.6e-05], rank 5", False),
    ("u in [1.2345678e-03, 9.6e-04], rank 7", False),
    ("v in [1.2345678e-03, 9.6e-04], rank 5", False),
    ("u in [1.2345678e-03, 9.6e-04], rank 5\nmore", False)])
def test_only_last_digits_may_differ(printed, is_same):
    assert agrees("u in [1.2345678e-03, 9.6e-04], rank 5", printed) == is_same


def test_omitted_lines_stay_omitted():
    assert excerpt("...\nrank 5\n...\nend\n", "start\nrank 12\nmore\nend\n") == "...\nrank 12\n...\nend\n"
    with pytest.raises(AssertionError, match="not in the output"):
        excerpt("...\nrank 5\n", "rank 5\nend\n")


def test_a_failing_command_is_noticed(shell):
    with pytest.raises(AssertionError, match="--dim"):
        shell(script_of(BLOCK.search("text\n```sh\nhtwave solve --dim 0\ntrue\n```\n")))


def test_every_link_has_a_target():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    contents = (ROOT / "README.md").read_text().split("\n## Manual\n")[1]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in contents] == []


def test_the_sections_that_the_code_names_exist():
    """Comments name them as in: See "Rounding" in docs/bound.md."""
    broken = []
    for file in (file for folder in ("include", "src", "drivers") for file in (ROOT / folder).rglob("*.*p[py]")):
        for title, name in re.findall(r'(?:"([^"\n]+)" in[\s/]+)?(docs/[\w-]+\.md)', file.read_text()):
            if not (ROOT / name).exists() or (title and f"# {title}\n" not in (ROOT / name).read_text()):
                broken.append(f"{file.name}: {title} in {name}")
    assert broken == []


def test_the_library_page_shows_the_example_that_is_built():
    assert f"```cpp\n{(ROOT / 'tests/package/example.cpp').read_text()}```" in (ROOT / "docs/library.md").read_text()


def test_the_citation_names_this_version(htwave, source_dir):
    assert f"\nversion: {htwave('--version').stdout.split()[1]}\n" in (source_dir / "CITATION.cff").read_text()
