#include "solver/sharper_solve.hpp"

#include "core/fail.hpp"

namespace htwave {
namespace {

constexpr const char* nested_length = "iterations";
constexpr double longest_nested_history = 1e7;

}  // namespace

void nest_record(const std::string& prefix, const StateRecord& part, StateRecord& whole) {
  for (const auto& [name, number] : part.numbers) whole.numbers[prefix + name] = number;
  for (const auto& [name, tensor] : part.tensors) whole.tensors[prefix + name] = tensor;
  whole.numbers[prefix + nested_length] = static_cast<double>(part.history.size());
}

std::optional<StateRecord> nested_record(const std::string& prefix, const StateRecord& whole) {
  const auto length = whole.numbers.find(prefix + nested_length);
  if (length == whole.numbers.end() || whole.may_be_foreign || whole.has_outdated_bounds()) return std::nullopt;
  if (!(length->second >= 0 && length->second < longest_nested_history))
    fail_file("the checkpoint lacks the number '{}'", length->first);
  StateRecord part{.history = std::vector<Progress>(static_cast<std::size_t>(length->second))};
  for (const auto& [name, number] : whole.numbers) {
    if (name.starts_with(prefix)) part.numbers[name.substr(prefix.size())] = number;
  }
  for (const auto& [name, tensor] : whole.tensors) {
    if (name.starts_with(prefix)) part.tensors[name.substr(prefix.size())] = tensor;
  }
  return part;
}

}  // namespace htwave
