#include "problem/specification.hpp"

#include <algorithm>
#include <array>

#include "core/fail.hpp"
#include "problem/definiteness.hpp"
#include "problem/definitions.hpp"
#include "problem/formula.hpp"
#include "problem/text.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

struct TextOption {
  std::string_view name;
  std::string Specification::*text;
};

constexpr std::array<TextOption, 10> text_options{{{"diffusion", &Specification::diffusion},
                                                   {"rhs", &Specification::rhs},
                                                   {"rhs-file-scale", &Specification::rhs_file_scale},
                                                   {"reaction", &Specification::reaction},
                                                   {"potential", &Specification::potential},
                                                   {"weight", &Specification::weight},
                                                   {"box", &Specification::box},
                                                   {"boundary", &Specification::boundary},
                                                   {"neumann", &Specification::neumann},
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
  return word == "dirichlet" || word == "d" ? "dd" : word == "neumann" || word == "n" ? "nn" : word;
}

std::array<Boundary, 2> parse_faces(std::string_view text) {
  const std::string letters = face_letters(text);
  if (letters.size() != 2 || letters.find_first_not_of("dn") != std::string::npos) {
    refuse("--boundary: {} is not DD, DN, ND, NN, Dirichlet or Neumann", quote(text));
  }
  const auto condition = [](char letter) { return letter == 'd' ? Boundary::dirichlet : Boundary::neumann; };
  return {condition(letters[0]), condition(letters[1])};
}

void set_fluxes(std::vector<Side>& sides, std::string_view text, Scope scope) {
  const int dim = static_cast<int>(sides.size());
  scope.i = scope.side = true;
  const Formula flux = parse_formula(text, scope);
  bool nonzero = false;
  bool used = false;
  for (int i = 0; i < dim; ++i) {
    for (int end = 0; end < 2; ++end) {
      const double value = flux(0, i + 1, end);
      nonzero = nonzero || value != 0;
      if (sides[i].boundary[end] != Boundary::neumann) continue;
      sides[i].flux[end] = value;
      used = true;
    }
  }
  if (nonzero && !used) refuse("--neumann: it has no effect, since --boundary has no N face");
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
  set_fluxes(sides, specification.neumann, scope.for_option("--neumann"));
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
    return Difference{std::string(name), first.*text, second.*text};
  }
  if (auto difference = constant_difference(first, second)) return difference;
  return matrix_difference(first, second);
}

Definitions make_definitions(const Specification& specification) {
  return evaluate_definitions(split_definitions(specification.define), specification.dim);
}

Problem make_problem(const Specification& specification, Definitions& definitions) {
  validate_dimension(specification.dim);
  const Scope scope{.dim = specification.dim, .definitions = &definitions};
  std::vector<Side> sides = make_sides(specification, scope);
  Source rhs = parse_source(specification.rhs, scope.for_option("--rhs"), sides);
  return {.dim = specification.dim,
          .rhs = std::move(rhs),
          .diffusion = specification.diffusion_entries,
          .reaction = parse_real(specification.reaction, scope.for_option("--reaction")),
          .potential = parse_field(specification.potential, scope.for_option("--potential"), 0),
          .weight = parse_field(specification.weight, scope.for_option("--weight"), 1),
          .sides = std::move(sides)};
}

Scaled rhs_file_factor(const Specification& specification, Definitions& definitions) {
  return parse_constant(specification.rhs_file_scale,
                        {.dim = specification.dim, .option = "--rhs-file-scale", .definitions = &definitions});
}

}  // namespace htwave
