#include "algebra/definitions.hpp"

#include <algorithm>
#include <map>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

Definition split_definition(std::string_view text) {
  const std::size_t sign = text.find('=');
  const std::string_view name = trimmed(text.substr(0, sign));
  if (sign == std::string_view::npos || name.empty() || is_digit(name[0]) ||
      !std::ranges::all_of(name, is_name_character)) {
    refuse("--define: {} is not NAME=EXPR, with a name of letters, digits and _", quote(text));
  }
  std::string key = main_name(name);
  if (is_reserved(key)) {
    refuse("--define: {} has a meaning already, in any letter case; choose another name, such as {}", quote(name),
           quote(fmt::format("{}_value", name)));
  }
  const std::string_view formula = unquoted(text.substr(sign + 1));
  // An open parenthesis would swallow the definitions that are stored after this one.
  if (std::ranges::count(formula, '(') != std::ranges::count(formula, ')')) {
    refuse("--define: the parentheses in {} do not match", quote(text));
  }
  return {name, std::move(key), formula};
}

/// Evaluates each definition after those that it uses.
struct Evaluation {
  int dim = 1;
  std::map<std::string, const Definition*> by_key{};
  std::set<std::string> started{};
  Definitions result{};

  void evaluate(const Definition& definition) {
    if (result.constants.contains(definition.key)) return;
    const std::string label = definition.label();
    if (!started.insert(definition.key).second) refuse("{}: the constant is defined in terms of itself", label);
    for (const std::string& name : names_in(definition.formula)) {
      if (const auto used = by_key.find(name); used != by_key.end()) evaluate(*used->second);
    }
    const Scaled value = parse_constant(
        definition.formula, {.dim = dim, .option = label, .definitions = &result, .time = Scope::Time::barred});
    result.constants[definition.key] = {value, label};
  }
};

}  // namespace

std::vector<Definition> split_definitions(std::string_view text) {
  std::vector<Definition> list;
  if (text.empty()) return list;
  for (const std::string_view piece : split(text, ';')) list.push_back(split_definition(piece));
  return list;
}

void add_defined_name(const Definition& definition, std::set<std::string>& keys) {
  if (!keys.insert(definition.key).second) {
    refuse("--define: {} is defined twice; letter case does not matter", quote(definition.name));
  }
  if (keys.size() > max_definitions)
    refuse("--define: there are more constants than the limit of {}; write some as numbers", max_definitions);
}

Definitions evaluate_definitions(const std::vector<Definition>& list, int dim) {
  Evaluation evaluation{dim};
  std::set<std::string> keys;
  for (const Definition& definition : list) {
    add_defined_name(definition, keys);
    evaluation.by_key[definition.key] = &definition;
  }
  for (const Definition& definition : list) evaluation.evaluate(definition);
  return std::move(evaluation.result);
}

std::vector<std::string> definition_warnings(Definitions definitions) {
  for (const auto& [key, constant] : definitions.constants) {
    if (!constant.used) definitions.warn(constant.label + ": no formula uses this constant");
  }
  for (const auto& [key, table] : definitions.tables) {
    if (!table.used) definitions.warn(fmt::format("--table {}: no formula uses this table", key));
  }
  return std::move(definitions.warnings);
}

}  // namespace htwave
