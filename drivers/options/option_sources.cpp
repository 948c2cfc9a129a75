#include "options/option_sources.hpp"

#include <functional>
#include <set>
#include <utility>

#include "algebra/definitions.hpp"
#include "core/fail.hpp"
#include "options/option_table.hpp"
#include "specification/tables.hpp"
#include "text/problem_file.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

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

OptionValues read_problem_file(const std::filesystem::path& path) {
  const std::string origin = "problem file " + quote(path.string());
  OptionValues values;
  for (const auto& [name, text, line] : parse_problem_file(read_text(path, max_problem_file_bytes, origin), origin)) {
    const std::string place = fmt::format("{}, line {}: ", origin, line);
    if (find_option(name) == nullptr) refuse("{}unknown option {}", place, quote(name));
    add_value(values, name, {"--" + name, text, place, path.parent_path()});
  }
  return values;
}

/// One text with the definitions of the front end, and those of the file that have other names.
std::string merged_definitions(const OptionValues& own, const OptionValues& file, Places& places) {
  std::string text;
  std::set<std::string> names;
  for (const OptionValues* values : {&own, &file}) {
    for (const auto& [definition, place] : placed_definitions(*values)) {
      if (!names.insert(definition.key).second) continue;
      text += fmt::format("{}{}={}", text.empty() ? "" : "; ", definition.name, definition.formula);
      places.add(definition.label(), place);
    }
  }
  return text;
}

/// The file's tables join those of the front end, unless these have taken their names.
void merge_tables(OptionValues& own, const OptionValues& file) {
  if (!own.contains("table") || !file.contains("table")) return;
  std::set<std::string> names;
  for (const OptionValue& value : own.at("table")) names.insert(parse_table_option(value.text).key);
  for (const OptionValue& value : file.at("table")) {
    with_prefix(value.place, [&] {
      if (!names.contains(parse_table_option(value.text).key)) own.at("table").push_back(value);
    });
  }
}

}  // namespace

void add_value(OptionValues& values, const std::string& name, OptionValue value) {
  if (trimmed(value.text).empty() && !value.matrix && !value.function && value.terms.empty())
    refuse("{}--{} needs a value", value.place, name);
  if (!values[name].empty() && !find_option(name)->is_repeatable()) refuse("{}--{} is given twice", value.place, name);
  values[name].push_back(std::move(value));
}

OptionValues merged_values(Invocation invocation, Places& places) {
  OptionValues values = std::move(invocation.values);
  OptionValues file = invocation.problem_file.empty() ? OptionValues{} : read_problem_file(invocation.problem_file);
  const std::string definitions = merged_definitions(values, file, places);
  if (!definitions.empty()) values["define"] = {{"--define", definitions}};
  merge_tables(values, file);
  // The front end's method also overrides the file's preset for another method.
  if (values.contains("method") && lower_case(values["method"].at(0).text) == "galerkin") file.erase("preset");
  values.merge(file);
  std::erase_if(values, [](const auto& option) { return option.second.empty(); });
  return values;
}

}  // namespace htwave
