// Each option of a job, once, for the command, problem files and Python: its name, its help, and what it sets.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "options/option_value.hpp"
#include "specification/job_description.hpp"

namespace htwave {

struct JobReader;

/// What an option takes besides one text or number. Python converts its values by this.
enum class Takes {
  text,
  flag,
  list,       ///< items for the coordinates
  intervals,  ///< such items, which are pairs
  matrix,
  function,    ///< a result
  field,       ///< a callable of one coordinate
  terms,       ///< formulas and callables, which add up
  components,  ///< such terms for each coordinate, or one formula or callable for all
  // These are repeatable.
  constants,
  points,
  densities,
  tables,
  faces,
};

struct JobOption {
  const char* name = "";
  const char* argument = "";  ///< what the help calls its value
  std::string help{};
  Takes takes = Takes::text;
  std::vector<std::string_view> words{};  ///< that it takes; in the order of its enumeration, if it has one
  std::vector<Goal> only_for{};           ///< empty for all goals
  const char* refusal = nullptr;          ///< why the other goals cannot take it, unless it merely has no effect there
  const char* needs = nullptr;            ///< another option, without which it has no effect
  bool is_per_solve = false;              ///< it may change between the solves with one operator

  // The steps of reading. Each takes the options in the order of the table, and is called for each of their values.
  /// Quick, since the limits are not yet known.
  void (*set)(JobReader&, const OptionValue&) = nullptr;
  /// May take long. It is before the problem is made of the texts.
  void (*load)(JobReader&, OptionValue&) = nullptr;
  /// After that.
  void (*add)(JobReader&, const OptionValue&) = nullptr;

  [[nodiscard]] bool is_repeatable() const { return takes >= Takes::constants; }
  [[nodiscard]] bool applies_to(Goal goal) const;
};

struct OptionGroup {
  const char* title;
  std::vector<JobOption> options;
};

/// The dimension and the constants come first, so that all other options know them.
[[nodiscard]] const std::vector<OptionGroup>& option_groups();
/// By its name without dashes; null if there is none.
[[nodiscard]] const JobOption* find_option(std::string_view name);

}  // namespace htwave
