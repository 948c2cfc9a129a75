// Each option of `solve` and `eigen`, once: its name, its help, and what it sets.
#pragma once

#include <boost/program_options/options_description.hpp>
#include <optional>
#include <vector>

#include "option_value.hpp"

namespace htwave {

inline constexpr double eigen_tolerance = 1e-6;

struct SolveOption {
  const char* name;
  const char* argument;  ///< null for a flag
  std::string help;
  void (*set)(SolveOptions&, const OptionValue&);
};

struct OptionGroup {
  const char* title;
  std::vector<SolveOption> options;
};

/// Options are applied in this order, so the dimension and the constants are known to all others.
[[nodiscard]] const std::vector<OptionGroup>& option_groups();
/// Of all options, unless a goal is given.
[[nodiscard]] boost::program_options::options_description option_description(std::optional<Goal> goal = {});
[[nodiscard]] bool applies(std::string_view option, Goal goal);
[[nodiscard]] const char* command_name(Goal goal);

}  // namespace htwave
