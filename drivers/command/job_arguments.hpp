// The command line of the subcommands that run a job.
#pragma once

#include "command/commands.hpp"
#include "options/option_sources.hpp"

namespace htwave {

/// Reads the arguments after the subcommand's name. Refuses unknown options, and a second problem file.
[[nodiscard]] Invocation read_job_arguments(const Arguments& arguments, Goal goal);

/// The text of --help.
[[nodiscard]] std::string job_help(Goal goal);

}  // namespace htwave
