#include "solver/migration.hpp"

#include "core/fail.hpp"
#include "richardson/wavelet_function.hpp"

namespace htwave {

// In version 1 both methods work on wavelets, and the bounds rest on the spectrum of that basis.
StateRecord migrated(StateRecord record, const Operator& op, const SolverState& fresh) {
  const StateRecord start = to_record(fresh, {});
  const auto renew = [&](std::initializer_list<const char*> names) {
    for (const char* name : names) {
      if (start.numbers.contains(name)) record.numbers[name] = start.numbers.at(name);
    }
  };
  renew({"energy_lower", "energy_upper", "noise", "stalls", "tightness", "certified_residual", "certified_error"});
  record.version = StateRecord::current_version;
  if (!std::holds_alternative<GalerkinState>(fresh.method) || !record.tensors.contains("best")) return record;

  Iterate& best = record.tensors.at("best");
  check_consistency(best->tensor, "a tensor of the checkpoint");
  check_wavelets(op, best->tensor);
  best = share(synthesised(op, best->tensor));
  renew({"norm", "record", "inner", "squared_gradient", "overrating", "inherited"});
  record.numbers["residual"] = std::min(record.numbers["error_upper"] * std::sqrt(op.equivalence().lower), 1.0);
  record.tensors["iterate"] = op.is_reference() ? start.tensors.at("iterate") : best;
  record.tensors["direction"] = start.tensors.at("direction");
  return record;
}

}  // namespace htwave
