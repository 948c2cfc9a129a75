// What the subcommands of the form `htwave NAME FILE.h5 [options]` share.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "command/commands.hpp"
#include "htwave/problem/problem.hpp"
#include "io/findings.hpp"

namespace htwave {

struct Option {
  const char* name = "";
  const char* value = nullptr;  ///< what the help calls its value; null for a switch
  const char* help = "";
};

struct FileCommand {
  std::string file;
  std::map<std::string, std::string> options;  ///< those that were given; a switch has an empty value
};

/// Returns nothing after printing the help, if that was asked for. Throws an input error that names the option.
[[nodiscard]] std::optional<FileCommand> parse_file_command(const Arguments& arguments, std::string_view usage,
                                                            const std::vector<Option>& options = {});

inline constexpr Option state_option{"state", "K", "the eigenfunction with this number, from 1 (default 1)"};
/// The file's function, or the one that --state or --time names.
[[nodiscard]] StoredFunction chosen_function(const FileCommand& command);

/// Those of the file; none unless it is the result of an evolution.
[[nodiscard]] std::vector<TimeRecord> stored_times(const FileCommand& command);

/// Writes to standard output, or throws a file error.
void print_output(std::string_view text);

}  // namespace htwave
