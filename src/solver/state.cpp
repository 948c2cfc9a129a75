#include "solver/state.hpp"

#include "solver/state_fields.hpp"

namespace htwave {

FamilyList list_of(const Families& families) {
  FamilyList list;
  for (const Iterate& family : families) list.push_back(family.get());
  return list;
}

bool StateRecord::has_outdated_bounds() const {
  return !numbers.contains(revision_name) || numbers.at(revision_name) < bound_revision;
}

template StateRecord to_record(SolverState, std::vector<Progress>);
template StateRecord to_record(FamilyState, std::vector<Progress>);
template StateRecord to_record(SeparateState, std::vector<Progress>);
template void load_fields(const StateRecord&, SolverState&);
template void load_fields(const StateRecord&, FamilyState&);
template void load_fields(const StateRecord&, SeparateState&);

}  // namespace htwave
