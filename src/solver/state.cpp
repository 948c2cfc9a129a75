#include "solver/state.hpp"

#include <limits>

#include "core/fail.hpp"

namespace htwave {
namespace {

/// Raised whenever a false bound is corrected, so that a restart does not carry it on.
constexpr double bound_revision = 1;
constexpr const char* revision_name = "bound_revision";

std::string family_name(const char* field, std::size_t number) {
  return number == 0 ? field : fmt::format("{}.{}", field, number);
}

}  // namespace

FamilyList list_of(const Families& families) {
  FamilyList list;
  for (const Iterate& family : families) list.push_back(family.get());
  return list;
}

bool StateRecord::has_outdated_bounds() const {
  return !numbers.contains(revision_name) || numbers.at(revision_name) < bound_revision;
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
      const double limit = std::is_integral_v<Field> ? static_cast<double>(std::numeric_limits<int>::max()) : HUGE_VAL;
      if (!record.numbers.contains(name) || !(std::abs(record.numbers.at(name)) <= limit))
        fail_file("the checkpoint lacks the number '{}'", name);
      field = static_cast<Field>(record.numbers.at(name));
    }
  });
}

template StateRecord to_record(SolverState, std::vector<Progress>);
template StateRecord to_record(FamilyState, std::vector<Progress>);
template StateRecord to_record(SeparateState, std::vector<Progress>);
template void load_fields(const StateRecord&, SolverState&);
template void load_fields(const StateRecord&, FamilyState&);
template void load_fields(const StateRecord&, SeparateState&);

}  // namespace htwave
