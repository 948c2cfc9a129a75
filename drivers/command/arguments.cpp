#include "command/arguments.hpp"

#include <boost/program_options/options_description.hpp>
#include <boost/program_options/parsers.hpp>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <sstream>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "io/stored_function.hpp"
#include "io/stored_states.hpp"
#include "io/stored_times.hpp"
#include "text/text.hpp"

namespace htwave {

std::optional<FileCommand> parse_file_command(const Arguments& arguments, std::string_view usage,
                                              const std::vector<Option>& options) {
  namespace po = boost::program_options;
  po::options_description description("Options", 100);
  for (const Option& option : options) {
    if (option.value == nullptr) {
      description.add_options()(option.name, option.help);
    } else {
      description.add_options()(option.name, po::value<std::string>()->value_name(option.value), option.help);
    }
  }
  description.add_options()("help,h", "show this text");

  std::vector<po::option> given;
  try {
    constexpr int style = po::command_line_style::unix_style & ~po::command_line_style::allow_guessing;
    given = po::command_line_parser(arguments).options(description).style(style).run().options;
  } catch (const po::error& error) {
    refuse("{}", error.what());
  }

  FileCommand command;
  std::vector<std::string> files;
  for (const po::option& option : given) {
    const std::string value = option.value.empty() ? "" : option.value.front();
    if (option.position_key >= 0) {
      files.push_back(value);
    } else if (!command.options.emplace(option.string_key, value).second) {
      refuse("--{} is given twice", option.string_key);
    }
  }
  if (command.options.contains("help")) {
    std::ostringstream help;
    help << usage << "\n\n" << description;
    print_output(help.str());
    return std::nullopt;
  }
  if (files.empty()) refuse("name a result file, such as u.h5");
  if (files.size() > 1) refuse("unexpected argument {}: only one result file is read", quote(files[1]));
  command.file = files.front();
  return command;
}

std::vector<TimeRecord> stored_times(const FileCommand& command) {
  const hdf5::Group root = hdf5::Group::open(command.file);
  require_format(root);
  return read_times(root);
}

StoredFunction chosen_function(const FileCommand& command) {
  if (command.options.contains("time")) {
    if (command.options.contains("state")) refuse("give either --state or --time");
    Definitions definitions;
    const double time =
        parse_number_or_formula(command.options.at("time"), {.option = "--time", .definitions = &definitions});
    const std::size_t index = time_index(stored_times(command), time, "--time");
    return open_time_function(hdf5::Group::open(command.file), index);
  }
  if (!command.options.contains("state")) return open_stored_function(command.file);
  return open_stored_state(command.file,
                           parse_integer(command.options.at("state"), 1, std::numeric_limits<int>::max(), "--state"));
}

void print_output(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    fail_file("cannot write to standard output: {}", std::strerror(errno));
  }
}

}  // namespace htwave
