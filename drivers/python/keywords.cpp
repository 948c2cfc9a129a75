#include "python/keywords.hpp"

#include <pybind11/stl.h>

#include <algorithm>
#include <array>

#include "core/fail.hpp"
#include "core/mentions.hpp"
#include "options/option_table.hpp"

namespace htwave {
namespace {

namespace py = pybind11;

/// In the order of Takes.
constexpr std::array takes_names{"text",  "flag",       "list",      "intervals", "matrix",    "function", "field",
                                 "terms", "components", "constants", "points",    "densities", "tables",   "faces"};

std::string keyword_of(std::string name) {
  std::ranges::replace(name, '-', '_');
  return name;
}

OptionValue value_from(const std::string& name, py::handle given, const Raised& raised) {
  OptionValue value{.option = "--" + name,
                    .text = given.attr("text").attr("encode")("utf-8", "surrogateescape").cast<std::string>(),
                    .terms = terms_from(given.attr("terms"), raised)};
  if (const py::object function = given.attr("function"); !function.is_none()) value.function = function_from(function);
  for (const py::handle state : given.attr("states"))
    value.states.push_back(function_from(py::reinterpret_borrow<py::object>(state)));
  for (const py::handle terms : given.attr("components"))
    value.components.push_back(terms_from(py::reinterpret_borrow<py::iterable>(terms), raised));
  if (const py::object matrix = given.attr("matrix"); !matrix.is_none()) {
    std::vector<MatrixEntry>& entries = value.matrix.emplace();
    for (const auto& [row, column, entry] : matrix.cast<std::vector<std::tuple<int, int, double>>>())
      entries.push_back({row, column, entry});
  }
  if (const py::object table = given.attr("table"); !table.is_none()) {
    value.table = {table[py::int_(0)].cast<std::vector<std::vector<double>>>(),
                   table[py::int_(1)].cast<std::vector<double>>()};
  }
  return value;
}

}  // namespace

py::dict keyword_table() {
  py::dict table;
  for (const OptionGroup& group : option_groups()) {
    for (const JobOption& option : group.options) {
      table[py::str(keyword_of(option.name))] =
          py::make_tuple(takes_names.at(static_cast<std::size_t>(option.takes)), option.is_per_solve);
    }
  }
  return table;
}

OptionValues values_from(const py::dict& keywords, const Raised& raised) {
  OptionValues values;
  for (const auto& [keyword, given] : keywords) {
    auto name = keyword.cast<std::string>();
    std::ranges::replace(name, '_', '-');
    if (find_option(name) == nullptr) refuse("unknown keyword {}", keyword_of(name));
    values.try_emplace(name);
    for (const py::handle value : given) add_value(values, name, value_from(name, value, raised));
  }
  return values;
}

py::str by_keyword(std::string_view message) {
  std::string text;
  const char* copied = message.data();
  for (const Mention& mention : mentions(message)) {
    const auto& [dashed, next_word] = mention;
    const JobOption* option = find_option(mention.name());
    if (option == nullptr) continue;
    const bool has_value = std::ranges::count(option->words, next_word) > 0;
    text.append(copied, dashed.data()).append(keyword_of(option->name));
    if (has_value) text += fmt::format("=\"{}\"", next_word);
    copied = std::to_address(has_value ? next_word.end() : dashed.end());
  }
  text.append(copied, std::to_address(message.end()));
  return py::bytes(text).attr("decode")("utf-8", "replace");
}

}  // namespace htwave
