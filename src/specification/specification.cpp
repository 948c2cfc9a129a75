#include "specification/specification.hpp"

#include <algorithm>
#include <array>

#include "algebra/definitions.hpp"
#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "problem/definiteness.hpp"
#include "problem/validation.hpp"
#include "specification/coulomb.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

struct TextOption {
  std::string_view name;
  std::string Specification::*text;
};

constexpr std::array<TextOption, 15> text_options{{{"diffusion", &Specification::diffusion},
                                                   {"rhs", &Specification::rhs},
                                                   {"rhs-file-scale", &Specification::rhs_file_scale},
                                                   {"reaction", &Specification::reaction},
                                                   {"potential", &Specification::potential},
                                                   {"weight", &Specification::weight},
                                                   {"box", &Specification::box},
                                                   {"boundary", &Specification::boundary},
                                                   {"neumann", &Specification::neumann},
                                                   {"conductivity", &Specification::conductivity},
                                                   {"interaction", &Specification::interaction},
                                                   {"dirichlet", &Specification::dirichlet},
                                                   {"robin", &Specification::robin},
                                                   {"parameters", &Specification::parameters},
                                                   {"define", &Specification::define}}};

/// Calls set(side, item) for each side, with the one item of the list or with its own.
template <class Parse, class Set>
void set_each(std::vector<Side>& sides, std::string_view list, std::string_view option, Parse parse, Set set) {
  const std::vector<std::string_view> items = split(list, ',');
  if (items.size() != 1 && items.size() != sides.size()) {
    refuse("{}: {} has {} items; give one, or one for each of the {} coordinates", option, quote(list), items.size(),
           sides.size());
  }
  const auto first = parse(items[0]);
  for (std::size_t i = 0; i < sides.size(); ++i) set(sides[i], i == 0 || items.size() == 1 ? first : parse(items[i]));
}

std::array<double, 2> parse_interval(std::string_view text, const Scope& scope) {
  const std::vector<std::string_view> ends = split(text, ':');
  if (ends.size() != 2) refuse("--box: {} is not an interval LO:HI", quote(text));
  return {parse_real(ends[0], scope), parse_real(ends[1], scope)};
}

/// An item of --boundary in lower case, with a letter for each face if it is the name of one condition.
std::string face_letters(std::string_view text) {
  const std::string word = lower_case(text);
  const bool is_name = word == "dirichlet" || word == "neumann" || word == "robin" || word == "periodic";
  return is_name || (word.size() == 1 && word != "p") ? std::string(2, word[0]) : word;
}

std::array<Boundary, 2> parse_faces(std::string_view text) {
  const std::string letters = face_letters(text);
  constexpr std::string_view kinds = "dnrp";  // in the order of Boundary
  if (letters.size() != 2 || letters.find_first_not_of(kinds) != std::string::npos) {
    refuse("--boundary: {} is not two of the letters D, N and R, or PP, or a name such as Dirichlet", quote(text));
  }
  return {static_cast<Boundary>(kinds.find(letters[0])), static_cast<Boundary>(kinds.find(letters[1]))};
}

/// Whether the text is refused for a name or a function that only formulas of the whole point have.
bool needs_whole_point(std::string_view text, Scope scope) {
  const std::string plain = plain_formula(text);
  const auto parses = [&](const Scope& in) {
    try {
      static_cast<void>(parse_syntax(plain, in));
      return true;
    } catch (const OutOfScope&) {
      return false;
    } catch (const Error&) {
      return true;  // the scope is not at fault
    }
  };
  if (parses(scope)) return false;
  scope.face = scope.side ? std::optional(std::array{1, 0}) : std::nullopt;
  scope.x = scope.i = scope.side = false;
  scope.whole_point = true;
  return parses(scope);
}

/// Calls set(i, end) for the faces that `takes` accepts, and says whether there were any.
bool each_face(std::span<const Side> sides, bool (*takes)(Boundary), const std::function<void(int, int)>& set) {
  bool found = false;
  for (int i = 0; i < std::ssize(sides); ++i) {
    for (int end = 0; end < 2; ++end) {
      if (!takes(sides[i].boundary[end])) continue;
      set(i, end);
      found = true;
    }
  }
  return found;
}

void set_fluxes(Problem& problem, std::string_view text, Scope scope) {
  scope.i = scope.side = true;
  bool nonzero = true;
  bool used = false;
  if (needs_whole_point(text, scope)) {
    scope.i = scope.side = scope.is_load = false;
    // One function for all faces keeps the ranks low, unless it depends on the face.
    std::optional<Source> common;
    try {
      common = parse_source(text, scope, problem.sides);
    } catch (const Error&) {
      scope.face.emplace();
    }
    used = each_face(problem.sides, takes_flux, [&](int i, int end) {
      if (common) return;
      scope.face = {i + 1, end};
      problem.fluxes.push_back({parse_source(text, scope, problem.sides).terms, i, end});
    });
    if (common) problem.fluxes.push_back({std::move(common->terms)});
  } else {
    const Formula flux = parse_formula(text, scope);
    used =
        each_face(problem.sides, takes_flux, [&](int i, int end) { problem.sides[i].flux[end] = flux(0, i + 1, end); });
    nonzero = false;
    each_face(
        problem.sides, [](Boundary) { return true; },
        [&](int i, int end) { nonzero = nonzero || flux(0, i + 1, end) != 0; });
  }
  if (nonzero && !used) refuse("--neumann: it has no effect, since --boundary has no N face, and no R face");
}

void set_robin(std::vector<Side>& sides, std::string_view text, Scope scope) {
  scope.i = scope.side = true;
  const Formula h = text.empty() ? Formula(0) : parse_formula(text, scope);
  const bool used = each_face(
      sides, [](Boundary face) { return face == Boundary::robin; },
      [&](int i, int end) { sides[i].robin[end] = h(0, i + 1, end); });
  if (used && text.empty()) refuse("--robin is required, since --boundary has an R face");
  if (!used && !text.empty()) refuse("--robin: it has no effect, since --boundary has no R face");
}

std::vector<Side> make_sides(const Specification& specification, const Scope& scope) {
  std::vector<Side> sides(specification.dim);
  set_each(
      sides, specification.box, "--box",
      [&](std::string_view text) { return parse_interval(text, scope.for_option("--box")); },
      [](Side& side, std::array<double, 2> ends) {
        side = {ends[0], ends[1]};
      });
  set_each(sides, specification.boundary, "--boundary", parse_faces,
           [](Side& side, std::array<Boundary, 2> faces) { side.boundary = faces; });
  set_robin(sides, specification.robin, scope.for_option("--robin"));
  return sides;
}

/// A spelling in which blanks, letter case and the notation of a plain number do not show.
std::string canonical(const std::string& text) {
  std::string result = lower_case(plain_punctuation(text));
  std::erase_if(result, is_blank);
  const std::optional<double> number = to_number(result);
  return number ? fmt::format("{}", *number) : result;
}

bool same_faces(const Specification& first, const Specification& second) {
  return std::ranges::equal(split(first.boundary, ','), split(second.boundary, ','), {}, face_letters, face_letters);
}

/// The second may add constants, but must keep those of the first: saved quantities are known by their text.
std::optional<Difference> constant_difference(const Specification& first, const Specification& second) {
  const Definitions ours = make_definitions(first);
  const Definitions theirs = make_definitions(second);
  for (const auto& [name, constant] : ours.constants) {
    const auto other = theirs.constants.find(name);
    if (other != theirs.constants.end() && (other->second.value - constant.value).mantissa() == 0) continue;
    return Difference{"define", first.define, second.define.empty() ? "none" : second.define};
  }
  return std::nullopt;
}

std::optional<Difference> matrix_difference(const Specification& first, const Specification& second) {
  const std::array matrices{symmetrised(first.diffusion_entries, first.dim),
                            symmetrised(second.diffusion_entries, second.dim)};
  for (const std::vector<MatrixEntry>& matrix : matrices) {
    for (const MatrixEntry& entry : matrix) {
      const auto value = [&](int which) { return entry_at(matrices.at(which), entry.row, entry.column); };
      if (value(0) == value(1)) continue;
      const auto describe = [&](const std::string& text, int which) {
        return fmt::format("{} with a({},{}) = {}", text, entry.row + 1, entry.column + 1, value(which));
      };
      return Difference{"diffusion", describe(first.diffusion, 0), describe(second.diffusion, 1)};
    }
  }
  return std::nullopt;
}

}  // namespace

OptionTexts option_texts(const Specification& specification) {
  OptionTexts texts{{"dim", std::to_string(specification.dim)}};
  for (const auto& [name, text] : text_options) {
    if (!(specification.*text).empty()) texts.emplace_back(name, specification.*text);
  }
  return texts;
}

Specification make_specification(const OptionTexts& texts, std::vector<MatrixEntry> diffusion_entries) {
  Specification specification{.diffusion_entries = std::move(diffusion_entries)};
  for (const auto& given : texts) {
    const auto* option = std::find_if(text_options.begin(), text_options.end(),
                                      [&](const TextOption& known) { return known.name == given.first; });
    if (option != text_options.end()) {
      specification.*option->text = given.second;
    } else if (given.first == "dim") {
      specification.dim = parse_integer(given.second, 1, max_dimension, "--dim");
    } else {
      refuse("the problem has an unknown option {}", quote(given.first));
    }
  }
  return specification;
}

std::optional<Difference> first_difference(const Specification& first, const Specification& second) {
  if (first.dim != second.dim) return Difference{"dim", std::to_string(first.dim), std::to_string(second.dim)};
  for (const auto& [name, text] : text_options) {
    if (name == "diffusion" || name == "define" || canonical(first.*text) == canonical(second.*text)) continue;
    if (name == "boundary" && same_faces(first, second)) continue;
    const auto shown = [](const std::string& value) { return value.empty() ? "none" : value; };
    return Difference{std::string(name), shown(first.*text), shown(second.*text)};
  }
  if (auto difference = constant_difference(first, second)) return difference;
  return matrix_difference(first, second);
}

Definitions make_definitions(const Specification& specification) {
  return evaluate_definitions(split_definitions(specification.define), specification.dim);
}

Problem make_problem(const Specification& specification, Definitions& definitions) {
  validate_dimension(specification.dim);
  const Specification& given = specification;
  const int parameters =
      given.parameters.empty() ? 0 : parse_integer(given.parameters, 0, max_dimension - given.dim, "--parameters");
  const Scope scope{.dim = given.dim, .definitions = &definitions, .parameters = parameters};
  Problem problem{.dim = given.dim,
                  .diffusion = given.diffusion_entries,
                  .sides = make_sides(given, scope),
                  .parameters = parameters};
  set_fluxes(problem, given.neumann, scope.for_option("--neumann"));
  problem.rhs = parse_source(given.rhs, scope.for_option("--rhs"), problem.sides);
  problem.reaction = parse_real(given.reaction, scope.for_option("--reaction"));
  problem.weight = parse_field(given.weight, scope.for_option("--weight"), 1);
  Scope potential = scope.for_option("--potential");
  potential.x = potential.i = true;
  if (needs_whole_point(given.potential, potential)) {
    problem.interaction =
        parse_coefficient(given.potential, scope.for_option("--potential"), problem.sides, Summands::each);
  } else {
    problem.potential = parse_field(given.potential, potential, 0);
  }
  if (!given.interaction.empty()) {
    std::ranges::move(
        parse_coefficient(given.interaction, scope.for_option("--interaction"), problem.sides, Summands::each),
        std::back_inserter(problem.interaction));
  }
  extract_coulomb_terms(problem);
  if (!given.conductivity.empty() && canonical(given.conductivity) != "1")
    problem.conductivity =
        parse_coefficient(given.conductivity, scope.for_option("--conductivity"), problem.sides, Summands::whole);
  if (!given.dirichlet.empty()) {
    Scope boundary = scope.for_option("--dirichlet");
    boundary.is_load = false;
    problem.dirichlet = parse_source(given.dirichlet, boundary, problem.sides).terms;
  }
  return problem;
}

Scaled rhs_file_factor(const Specification& specification, Definitions& definitions) {
  return parse_constant(specification.rhs_file_scale,
                        {.dim = specification.dim, .option = "--rhs-file-scale", .definitions = &definitions});
}

}  // namespace htwave
