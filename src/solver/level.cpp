#include "solver/level.hpp"

#include "certify/family_residual.hpp"
#include "core/counters.hpp"

namespace htwave {
namespace {

constexpr double misleading_gain = 4;  // of the sharp bound, from which the cheap one cannot steer the sweeps
constexpr double gain_margin = 1.2;

/// Visits each number of a level. Its matrices get their one entry first.
void level_fields(Level& level, const auto& visit) {
  auto& [trial, allowances] = level.measured;
  if (trial.size() == 0) trial = {Matrix(1, 1), Matrix(1, 1), {0}, {0}, Matrix(1, 1), {0}};
  visit(level.number);
  for (bool* flag : {&level.is_rank_capped, &level.is_blunt, &level.is_from_ladder}) visit(*flag);
  for (int* count : {&level.sweeps, &level.stalls, &level.rank}) visit(*count);
  for (double* number :
       {&level.estimate, &level.climbed, &level.tightness, &level.aim, &level.record, &level.lowest, &level.flops,
        &level.sharpening, trial.mass.data(), trial.energy.data(), trial.residual.data(), trial.mass_errors.data(),
        trial.energy_errors.data(), trial.residual_errors.data(), &allowances.jumps, &allowances.rounding})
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

// The sharp bound costs as much as a sweep, so it is left out where it cannot finish the level.
void Level::measure(const Operator& op, const CellTensor& state, double target, double enough) {
  const PhaseTimer timer(Phase::certificate);
  measured = {};
  FamilyResidual bounds(op, state, measured.trial);
  const bool is_cheap_fair = sharpening > 0 && sharpening < misleading_gain;
  const Spectrum worth{std::max(enough / target, 1.0),
                       is_cheap_fair ? gain_margin * sharpening * enough / target : HUGE_VAL};
  const double gain = bounds.bound_residuals({target}, worth);
  if (gain > 0) sharpening = gain;
  is_blunt = gain == 0 && is_cheap_fair && residual() > worth.upper * target;
  measured.allowances = bounds.allowances();
}

Families functions_of(std::span<const Level> levels) {
  Families functions;
  for (const Level& level : levels) functions.push_back(level.function);
  return functions;
}

}  // namespace htwave
