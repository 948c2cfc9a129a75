// The named constants of --define.
#pragma once

#include <cstddef>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "algebra/syntax.hpp"

namespace htwave {

inline constexpr std::size_t max_definitions = 1000;

/// One NAME=EXPR. It refers to the text that was split.
struct Definition {
  std::string_view name;
  std::string key;  ///< the name as formulas look it up
  std::string_view formula;

  /// What a message about it starts with.
  [[nodiscard]] std::string label() const { return "--define " + std::string(name); }
};

/// The definitions between semicolons. Refuses a name that is malformed or has a meaning already.
[[nodiscard]] std::vector<Definition> split_definitions(std::string_view text);
/// Adds the definition's key to `keys`. Refuses one that is there already, and more than max_definitions.
void add_defined_name(const Definition& definition, std::set<std::string>& keys);

/// The definitions may use each other in any order, but not in a circle.
[[nodiscard]] Definitions evaluate_definitions(const std::vector<Definition>& list, int dim);

/// The parser's warnings, and one for each constant and table that no formula has used so far.
[[nodiscard]] std::vector<std::string> definition_warnings(Definitions definitions);

}  // namespace htwave
