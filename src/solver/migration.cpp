#include "solver/migration.hpp"

#include "core/fail.hpp"
#include "richardson/wavelet_function.hpp"

namespace htwave {

StateRecord migrated(StateRecord record, const Operator& op, const SolverState& fresh) {
  const StateRecord start = to_record(fresh, {});
  const auto renew = [&](std::initializer_list<const char*> names) {
    for (const char* name : names) {
      if (start.numbers.contains(name)) record.numbers[name] = start.numbers.at(name);
    }
  };
  if (start.numbers.contains("predicted") && !record.numbers.contains("predicted")) {
    renew({"goal", "found", "rate", "least_predicted", "rank_tightness", "idle"});
    record.numbers["predicted"] = record.numbers["error_upper"];
  }
  if (std::holds_alternative<PaperState>(fresh.method) && !record.numbers.contains("record"))
    record.numbers["record"] = record.numbers["error_upper"];
  if (record.version == StateRecord::current_version) return record;

  // In version 1 both methods work on wavelets, and the bounds rest on the spectrum of that basis.
  renew({"energy_lower", "energy_upper", "noise", "stalls", "tightness", "certified_residual", "certified_error"});
  record.version = StateRecord::current_version;
  if (!std::holds_alternative<GalerkinState>(fresh.method) || !record.tensors.contains("best")) return record;

  Iterate& best = record.tensors.at("best");
  check_consistency(best->tensor, "a tensor of the checkpoint");
  check_wavelets(op, best->tensor);
  best = share(synthesised(op, best->tensor));
  renew({"norm", "record", "inner", "overrating", "inherited"});
  record.numbers["residual"] = std::min(record.numbers["error_upper"] * std::sqrt(op.equivalence().lower), 1.0);
  record.tensors["iterate"] = op.is_reference() ? start.tensors.at("iterate") : best;
  return record;
}

}  // namespace htwave
