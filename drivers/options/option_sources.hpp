// The texts of the options, as the command line and a problem file give them.
#pragma once

#include <map>
#include <vector>

#include "option_value.hpp"

namespace htwave {

/// The values of each option that was given.
using OptionValues = std::map<std::string, std::vector<OptionValue>>;

/// Sets `problem_file` if the arguments name one.
[[nodiscard]] OptionValues read_command_line(const std::vector<std::string>& arguments, Goal goal,
                                             std::filesystem::path& problem_file);
[[nodiscard]] OptionValues read_problem_file(const std::filesystem::path& path);
/// One text with the definitions of the command line, and those of the file that have other names.
[[nodiscard]] std::string merged_definitions(const OptionValues& command_line, const OptionValues& file,
                                             Places& places);

}  // namespace htwave
