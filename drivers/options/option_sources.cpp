#include "option_sources.hpp"

#include <boost/program_options/parsers.hpp>
#include <set>

#include "algebra/definitions.hpp"
#include "option_table.hpp"
#include "text/problem_file.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;
namespace po = boost::program_options;

void record(OptionValues& values, const std::string& name, OptionValue value) {
  if (trimmed(value.text).empty()) refuse("{}--{} needs a value", value.place, name);
  if (values.contains(name) && name != "quantity" && name != "point" && name != "define")
    refuse("{}--{} is given twice", value.place, name);
  values[name].push_back(std::move(value));
}

void with_prefix(const std::string& place, const std::function<void()>& work) {
  try {
    work();
  } catch (const Error& error) {
    throw Error(error.kind(), place + error.what());
  }
}

/// The definitions in the values of --define, and the place of each.
std::vector<std::pair<Definition, std::string>> placed_definitions(const OptionValues& values) {
  std::vector<std::pair<Definition, std::string>> all;
  if (!values.contains("define")) return all;
  std::set<std::string> names;
  for (const OptionValue& value : values.at("define")) {
    with_prefix(value.place, [&] {
      for (const Definition& definition : split_definitions(value.text)) {
        add_defined_name(definition, names);
        all.emplace_back(definition, value.place);
      }
    });
  }
  return all;
}

}  // namespace

OptionValues read_command_line(const std::vector<std::string>& arguments, Goal goal, fs::path& problem_file) {
  // Without short options, a value such as -2:2 is not taken for one.
  namespace style = po::command_line_style;
  const po::options_description known = option_description();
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
  OptionValues values;
  for (const po::option& option : parsed) {
    const std::string& first = option.original_tokens.at(0);
    const bool positional = option.string_key.empty();
    if (option.unregistered || (positional && first.starts_with('-'))) {
      refuse("unknown option {}; see 'htwave {} --help'", quote(first.substr(0, first.find('='))), command_name(goal));
    }
    if (positional) {
      if (!problem_file.empty() || first.empty()) {
        refuse("unexpected argument {}; there can be one problem file, and a value with blanks needs quotes",
               quote(first));
      }
      problem_file = first;
      continue;
    }
    const std::string text = option.value.empty() ? "true" : option.value[0];
    const bool took_next_option = option.original_tokens.size() > 1 && text.starts_with("--");
    record(values, option.string_key, {"--" + option.string_key, took_next_option ? "" : text});
  }
  return values;
}

OptionValues read_problem_file(const fs::path& path) {
  const std::string origin = "problem file " + quote(path.string());
  const po::options_description known = option_description();
  OptionValues values;
  for (const auto& [name, text, line] : parse_problem_file(read_text(path, max_problem_file_bytes, origin), origin)) {
    const std::string place = fmt::format("{}, line {}: ", origin, line);
    if (name.empty() || known.find_nothrow(name, false) == nullptr) refuse("{}unknown option {}", place, quote(name));
    record(values, name, {"--" + name, text, place, path.parent_path()});
  }
  return values;
}

std::string merged_definitions(const OptionValues& command_line, const OptionValues& file, Places& places) {
  std::string text;
  std::set<std::string> names;
  for (const OptionValues* values : {&command_line, &file}) {
    for (const auto& [definition, place] : placed_definitions(*values)) {
      if (!names.insert(definition.key).second) continue;
      text += fmt::format("{}{}={}", text.empty() ? "" : "; ", definition.name, definition.formula);
      places.add(definition.label(), place);
    }
  }
  return text;
}

}  // namespace htwave
