// The options of a job as they were given, by a front end and by a problem file.
#pragma once

#include <map>
#include <vector>

#include "options/option_value.hpp"
#include "specification/job_description.hpp"

namespace htwave {

/// By the names of the options, without dashes. One that is here without values only hides the problem file's.
using OptionValues = std::map<std::string, std::vector<OptionValue>>;

/// What the command line or a Python call holds.
struct Invocation {
  FrontEnd front_end = FrontEnd::command;
  Goal goal = Goal::solve;
  std::filesystem::path problem_file{};
  OptionValues values{};
};

/// Refuses an empty value, and a second one for an option that is not repeatable. @pre the option exists
void add_value(OptionValues& values, const std::string& name, OptionValue value);

/// The invocation's values, and its problem file's for the other options. All constants of --define become one value,
/// and `places` learns where each was given.
[[nodiscard]] OptionValues merged_values(Invocation invocation, Places& places);

}  // namespace htwave
