#include "specification/specification.hpp"

#include <algorithm>
#include <array>

#include "core/fail.hpp"
#include "problem/definiteness.hpp"
#include "problem/validation.hpp"
#include "specification/sides.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

struct TextOption {
  std::string_view name;
  std::string Specification::*text;
};

/// In the order in which `htwave info` shows them.
constexpr std::array text_options{TextOption{"define", &Specification::define},
                                  TextOption{"diffusion", &Specification::diffusion},
                                  TextOption{"weight", &Specification::weight},
                                  TextOption{"reaction", &Specification::reaction},
                                  TextOption{"potential", &Specification::potential},
                                  TextOption{"rhs", &Specification::rhs},
                                  TextOption{"box", &Specification::box},
                                  TextOption{"boundary", &Specification::boundary},
                                  TextOption{"neumann", &Specification::neumann},
                                  TextOption{"interaction", &Specification::interaction},
                                  TextOption{"conductivity", &Specification::conductivity},
                                  TextOption{"capacity", &Specification::capacity},
                                  TextOption{"convection", &Specification::convection},
                                  TextOption{"drift", &Specification::drift},
                                  TextOption{"norm-weight", &Specification::norm_weight},
                                  TextOption{"initial", &Specification::initial},
                                  TextOption{"until", &Specification::until},
                                  TextOption{"times", &Specification::times},
                                  TextOption{"dirichlet", &Specification::dirichlet},
                                  TextOption{"robin", &Specification::robin},
                                  TextOption{"ambient", &Specification::ambient},
                                  TextOption{"parameters", &Specification::parameters},
                                  TextOption{"distribution", &Specification::distribution},
                                  TextOption{"rhs-file-scale", &Specification::rhs_file_scale}};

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

/// Likewise.
std::optional<Difference> table_difference(const Specification& first, const Specification& second) {
  for (const auto& [key, table] : first.tables) {
    const auto other = second.tables.find(key);
    if (other != second.tables.end() && other->second == table) continue;
    const std::string ours = fmt::format("{} with {}", key, table_summary(table));
    if (other == second.tables.end()) return Difference{"table", ours, "none"};
    const std::string theirs = fmt::format("{} with {}", key, table_summary(other->second));
    return Difference{"table", ours, theirs == ours ? key + " with other numbers" : theirs};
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

std::vector<std::string> text_option_names() {
  std::vector<std::string> names;
  names.reserve(text_options.size());
  for (const TextOption& option : text_options) names.emplace_back(option.name);
  return names;
}

OptionTexts option_texts(const Specification& specification) {
  OptionTexts texts{{"dim", std::to_string(specification.dim)}};
  for (const auto& [name, text] : text_options) {
    if (!(specification.*text).empty()) texts.emplace_back(name, specification.*text);
  }
  return texts;
}

void set_text(Specification& specification, std::string_view option, std::string text) {
  const auto* known = std::ranges::find(text_options, option, &TextOption::name);
  if (known != text_options.end()) {
    specification.*known->text = std::move(text);
  } else if (option == "dim") {
    specification.dim = parse_integer(text, 1, max_dimension, "--dim");
  } else {
    refuse("the problem has an unknown option {}", quote(option));
  }
}

Specification make_specification(const OptionTexts& texts, std::vector<MatrixEntry> diffusion_entries) {
  Specification specification{.diffusion_entries = std::move(diffusion_entries)};
  for (const auto& [option, text] : texts) set_text(specification, option, text);
  return specification;
}

std::string canonical_text(const std::string& text) {
  std::string result = lower_case(plain_punctuation(text));
  std::erase_if(result, is_blank);
  const std::optional<double> number = to_number(result);
  return number ? fmt::format("{}", *number) : result;
}

std::optional<Difference> first_difference(const Specification& first, const Specification& second) {
  if (first.dim != second.dim) return Difference{"dim", std::to_string(first.dim), std::to_string(second.dim)};
  for (const auto& [name, text] : text_options) {
    if (name == "diffusion" || name == "define" || canonical_text(first.*text) == canonical_text(second.*text))
      continue;
    if (name == "until" || name == "times") continue;
    if (name == "boundary" && same_faces(first, second)) continue;
    const auto shown = [](const std::string& value) { return value.empty() ? "none" : value; };
    return Difference{std::string(name), shown(first.*text), shown(second.*text)};
  }
  if (auto difference = constant_difference(first, second)) return difference;
  if (auto difference = table_difference(first, second)) return difference;
  return matrix_difference(first, second);
}

}  // namespace htwave
