#include "command/job_arguments.hpp"

#include <boost/program_options/options_description.hpp>
#include <boost/program_options/parsers.hpp>
#include <sstream>

#include "core/fail.hpp"
#include "options/option_table.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

namespace po = boost::program_options;

/// What the command does for each goal.
constexpr std::array<const char*, goal_names.size()> purposes{
    "Solves A u = f on a box, with a bound on the relative energy error, for",
    "Encloses the lowest eigenvalues, counted with multiplicity, on a box, of",
    "Follows m u_t + A u = f in time on a box, with a bound on the relative L2 error, for"};

/// Of all options, unless a goal is given.
po::options_description option_description(std::optional<Goal> goal) {
  constexpr unsigned width = 100;
  po::options_description all(width);
  for (const OptionGroup& group : option_groups()) {
    po::options_description part(group.title, width);
    for (const JobOption& option : group.options) {
      if (goal && !option.applies_to(*goal)) continue;
      if (option.takes == Takes::flag) {
        part.add_options()(option.name, option.help.c_str());
      } else {
        part.add_options()(option.name, po::value<std::string>()->value_name(option.argument), option.help.c_str());
      }
    }
    all.add(part);
  }
  return all;
}

}  // namespace

Invocation read_job_arguments(const Arguments& arguments, Goal goal) {
  // Without short options, a value such as -2:2 is not taken for one.
  namespace style = po::command_line_style;
  const po::options_description known = option_description({});
  std::vector<po::option> parsed;
  try {
    parsed = po::command_line_parser(arguments)
                 .options(known)
                 .style(style::allow_long | style::long_allow_adjacent | style::long_allow_next)
                 .allow_unregistered()
                 .run()
                 .options;
  } catch (const po::error& error) {
    const std::string message = quote(error.what());
    refuse("{}", message.substr(1, message.size() - 2));
  }
  Invocation invocation{FrontEnd::command, goal};
  for (const po::option& option : parsed) {
    const std::string& first = option.original_tokens.at(0);
    const bool positional = option.string_key.empty();
    if (option.unregistered || (positional && first.starts_with('-'))) {
      refuse("unknown option {}; see 'htwave {} --help'", quote(first.substr(0, first.find('='))), name_of(goal));
    }
    if (positional) {
      if (!invocation.problem_file.empty() || first.empty()) {
        refuse("unexpected argument {}; there can be one problem file, and a value with blanks needs quotes",
               quote(first));
      }
      invocation.problem_file = first;
      continue;
    }
    const std::string text = option.value.empty() ? "true" : option.value[0];
    const bool took_next_option = option.original_tokens.size() > 1 && text.starts_with("--");
    add_value(invocation.values, option.string_key, {"--" + option.string_key, took_next_option ? "" : text});
  }
  return invocation;
}

std::string job_help(Goal goal) {
  std::ostringstream text;
  text << "Usage: htwave " << name_of(goal) << " [PROBLEM.ini] [options]\n\n"
       << purposes.at(static_cast<std::size_t>(goal)) << "\n  A u = -sum_ij d_i(k a_ij w_i w_j d_j u) "
       << (goal == Goal::eigen ? "" : "+ b . grad u + div(v u) ")
       << "+ (c + sum_i V_i + U) u.\n"
          "A problem file has these options as lines 'name = value'; the command line wins, and paths in the\n"
          "file are relative to it.\n"
       << option_description(goal);
  return text.str();
}

}  // namespace htwave
