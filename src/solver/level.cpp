#include "solver/level.hpp"

#include "certify/family_residual.hpp"
#include "core/counters.hpp"

namespace htwave {
namespace {

/// Visits each number of a level. Its matrices get their one entry first.
void level_fields(Level& level, const auto& visit) {
  auto& [trial, allowances] = level.measured;
  if (trial.size() == 0) trial = {Matrix(1, 1), Matrix(1, 1), {0}, {0}, Matrix(1, 1), {0}};
  visit(level.number);
  visit(level.is_rank_capped);
  for (int* count : {&level.sweeps, &level.stalls, &level.rank}) visit(*count);
  for (double* number :
       {&level.estimate, &level.tightness, &level.aim, &level.record, &level.flops, trial.mass.data(),
        trial.energy.data(), trial.residual.data(), trial.mass_errors.data(), trial.energy_errors.data(),
        trial.residual_errors.data(), &allowances.jumps, &allowances.rounding})
    visit(*number);
  // Only the largest share of the data's errors is ever named.
  auto origin = static_cast<Size>(allowances.worst_coefficient());
  double data = allowances.data();
  visit(origin);
  visit(data);
  allowances.coefficients = {};
  allowances.coefficients.at(origin) = data;
}

}  // namespace

void Level::pack(Vector& numbers) const {
  Level copy = *this;
  level_fields(copy, [&](const auto& field) { numbers.push_back(static_cast<double>(field)); });
}

Level Level::unpacked(NumberReader& reader) {
  Level level;
  level_fields(level, [&]<class Field>(Field& field) { field = static_cast<Field>(reader.number()); });
  return level;
}

MeasuredFamily measure_function(const Operator& op, const CellTensor& function, double wanted) {
  const PhaseTimer timer(Phase::certificate);
  MeasuredFamily measured;
  FamilyResidual residual(op, function, measured.trial);
  residual.bound_residuals({wanted});
  measured.allowances = residual.allowances();
  return measured;
}

}  // namespace htwave
