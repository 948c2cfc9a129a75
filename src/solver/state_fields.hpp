// Between a struct that lists its fields and a StateRecord.
#pragma once

#include <limits>

#include "core/fail.hpp"
#include "solver/state.hpp"

namespace htwave {

/// Raised whenever a false bound is corrected, so that a restart does not carry it on.
inline constexpr double bound_revision = 1;
inline constexpr const char* revision_name = "bound_revision";

[[nodiscard]] inline std::string family_name(const char* field, std::size_t number) {
  return number == 0 ? field : fmt::format("{}.{}", field, number);
}

template <class Field>
[[nodiscard]] bool is_storable(double number) {
  return std::abs(number) <=
         (std::is_integral_v<Field> ? static_cast<double>(std::numeric_limits<int>::max()) : HUGE_VAL);
}

template <class State>
StateRecord to_record(State state, std::vector<Progress> history) {
  StateRecord record{.numbers = {{revision_name, bound_revision}}, .history = std::move(history)};
  state.fields([&]<class Field>(const char* name, const Field& field) {
    if constexpr (std::is_same_v<Field, Iterate>) {
      record.tensors[name] = field;
    } else if constexpr (std::is_same_v<Field, Families>) {
      for (std::size_t k = 0; k < field.size(); ++k) record.tensors[family_name(name, k)] = field[k];
    } else if constexpr (std::is_same_v<Field, Vector>) {
      record.arrays[name] = field;
    } else {
      record.numbers[name] = static_cast<double>(field);
    }
  });
  return record;
}

template <class State>
void load_fields(const StateRecord& record, State& state) {
  state.fields([&]<class Field>(const char* name, Field& field) {
    if constexpr (std::is_same_v<Field, Iterate>) {
      if (!record.tensors.contains(name)) fail_file("the checkpoint lacks the tensor '{}'", name);
      field = record.tensors.at(name);
      check_consistency(field->tensor, "a tensor of the checkpoint");
    } else if constexpr (std::is_same_v<Field, Families>) {
      for (field.clear(); record.tensors.contains(family_name(name, field.size()));) {
        field.push_back(record.tensors.at(family_name(name, field.size())));
        check_consistency(field.back()->tensor, "a tensor of the checkpoint", true);
      }
    } else if constexpr (std::is_same_v<Field, Vector>) {
      field = record.arrays.contains(name) ? record.arrays.at(name) : Vector{};
    } else {
      if (!record.numbers.contains(name) || !is_storable<Field>(record.numbers.at(name)))
        fail_file("the checkpoint lacks the number '{}'", name);
      field = static_cast<Field>(record.numbers.at(name));
    }
  });
}

}  // namespace htwave
