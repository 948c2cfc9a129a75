#include "solver/state.hpp"

#include <limits>

#include "core/fail.hpp"

namespace htwave {

StateRecord to_record(SolverState state, std::vector<Progress> history) {
  StateRecord record{.history = std::move(history)};
  state.fields([&]<class Field>(const char* name, const Field& field) {
    if constexpr (std::is_same_v<Field, Iterate>) {
      record.tensors[name] = field;
    } else {
      record.numbers[name] = static_cast<double>(field);
    }
  });
  return record;
}

void load_fields(const StateRecord& record, SolverState& state) {
  state.fields([&]<class Field>(const char* name, Field& field) {
    if constexpr (std::is_same_v<Field, Iterate>) {
      if (!record.tensors.contains(name)) fail_file("the checkpoint lacks the tensor '{}'", name);
      field = record.tensors.at(name);
      check_consistency(field->tensor, "a tensor of the checkpoint");
    } else {
      const double limit = std::is_integral_v<Field> ? static_cast<double>(std::numeric_limits<int>::max()) : HUGE_VAL;
      if (!record.numbers.contains(name) || !(std::abs(record.numbers.at(name)) <= limit))
        fail_file("the checkpoint lacks the number '{}'", name);
      field = static_cast<Field>(record.numbers.at(name));
    }
  });
}

}  // namespace htwave
