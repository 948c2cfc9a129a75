"""Each layer includes only itself and those before it, and each outside library stays in its own place."""

import re

import pytest

LAYERS = ["core", "parallel", "linalg", "formula", "basis", "tensor", "text", "problem", "algebra", "specification",
          "space", "function", "operator", "field", "certify", "wavelet", "richardson", "galerkin", "engine",
          "solver", "evaluation", "io", "quadrature", "api"]


def layers(first, last):
    return LAYERS[LAYERS.index(first):LAYERS.index(last) + 1]


# The certificate comes before the wavelets and the methods, which know nothing of it or of each other.
KEPT_APART = {("basis", "parallel"), ("tensor", "basis"), ("problem", "text"), ("galerkin", "wavelet"),
              ("galerkin", "richardson"), ("galerkin", "certify"), ("richardson", "certify"),
              *(("space", other) for other in layers("text", "specification")),
              *(("engine", other) for other in layers("certify", "richardson")),
              *(("wavelet", other) for other in layers("tensor", "certify") + ["parallel"]),
              *(("evaluation", other) for other in layers("operator", "solver")),
              # The solver gets a typed problem, and never sees its text.
              *((user, other) for user in layers("function", "solver") for other in ("text", "specification")),
              # The second route of verify shares the reading of a problem with the solver, and nothing after that.
              *(("quadrature", other) for other in ["parallel", "basis", "tensor"] + layers("space", "io"))}
PLAIN_DATA = re.compile(r"htwave/(core/|problem/|solver/(settings|progress|assignment|statistics)\.hpp)")
HOMES = {"hdf5.h": "src/io/", "linalg/fortran.hpp": "src/linalg/", "boost/numeric/": "src/formula/",
         "boost/program_options": "drivers/"}


@pytest.fixture(scope="module")
def includes(source_dir):
    """Pairs of a file of the product and a header that it includes."""
    pairs = [(path.relative_to(source_dir).as_posix(), header)
             for folder in ("include", "src", "drivers") for path in (source_dir / folder).rglob("*.[ch]pp")
             for header in re.findall(r'^#\s*include\s*["<](.*?)[">]', path.read_text(), re.M)]
    assert ("src/evaluation/evaluate.cpp", "evaluation/evaluate.hpp") in pairs
    return pairs


def layer(path):
    folder = re.sub(r"^(src/|include/htwave/|htwave/)", "", path).split("/")[0]
    return "api" if folder == "htwave.hpp" else folder


def allowed(file, header):
    user, used = layer(file), layer(header)
    if used not in LAYERS:
        return used not in ("..", "command", "options", "python") and (user, header) != ("wavelet", "mpi.h")
    in_order = LAYERS.index(used) <= LAYERS.index(user) and (user, used) not in KEPT_APART
    return in_order or bool(PLAIN_DATA.match(header))


def test_the_rule_bites():
    assert allowed("src/io/a.cpp", "solver/solver.hpp") and allowed("src/tensor/a.hpp", "htwave/solver/settings.hpp")
    assert not allowed("src/solver/a.cpp", "io/hdf5.hpp") and not allowed("src/tensor/a.cpp", "wavelet/basis.hpp")
    assert not allowed("src/certify/a.cpp", "wavelet/basis.hpp")
    assert [used for used in LAYERS if allowed("src/quadrature/a.cpp", f"{used}/b.hpp")] == [
        "core", "linalg", "formula", "text", "problem", "algebra", "specification", "quadrature"]


def test_layers_look_only_upwards(includes):
    assert [pair for pair in includes if not pair[0].startswith("drivers/") and not allowed(*pair)] == []


def test_the_command_solves_through_the_api(includes):
    assert [(file, header) for file, header in includes
            if file.startswith(("drivers/command/", "drivers/options/", "drivers/python/"))
            and layer(header) in layers("space", "solver") and not PLAIN_DATA.match(header)] == []


def test_libraries_stay_in_their_places(includes):
    assert [(file, header) for file, header in includes for name, home in HOMES.items()
            if header.startswith(name) and not file.startswith(home)] == []


def test_public_headers_need_only_the_standard_library_and_mpi(includes):
    assert [(file, header) for file, header in includes
            if file.startswith("include/") and not re.fullmatch(r"htwave/.*|mpi\.h|\w+", header)] == []


def test_no_two_headers_define_a_type_of_one_name(source_dir):
    names = [name for folder in ("include", "src", "drivers") for path in (source_dir / folder).rglob("*.hpp")
             if "htwave::" not in "".join(re.findall(r"^namespace .*", path.read_text(), re.MULTILINE))
             for name in re.findall(r"^(?:struct|class|enum class) (\w+)(?: final)? [{:]", path.read_text(), re.M)]
    assert "Line" in names and sorted(names) == sorted(set(names))


def test_fmt_join_comes_with_its_header(source_dir):
    """Debian's fmt 9 has it in format.h too, and conda-forge's does not."""
    texts = {path: path.read_text() for folder in ("src", "drivers", "tests")
             for path in (source_dir / folder).rglob("*.[ch]pp")}
    users = [path for path, text in texts.items() if "fmt::join" in text]
    assert users and [path for path in users if "<fmt/ranges.h>" not in texts[path]] == []
