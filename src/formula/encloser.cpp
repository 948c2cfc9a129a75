#include "formula/encloser.hpp"

#include "core/watch.hpp"
#include "formula/spline.hpp"

namespace htwave {
namespace {

Values leaf_values(const Instruction& leaf, const Box& box) {
  if (leaf.operation == Operation::variable) return {box.at(static_cast<std::size_t>(leaf.value))};
  if (std::isnan(leaf.value)) return {Range::empty(), true};
  if (std::isinf(leaf.value)) return values_of(Operation::divide, {std::copysign(1.0, leaf.value)}, {0.0});
  return {leaf.radius == 0 ? Range(leaf.value) : widen(Range(leaf.value), leaf.radius)};
}

}  // namespace

Encloser::Encloser(const Expression& expression)
    : expression_(expression), program_(compile(expression)), values_(program_.size()), series_(program_.size()) {}

Values Encloser::values_at(std::size_t k, const Box& box) const {
  const Instruction& step = program_[k];
  const auto [a, b, c] = step.operands;
  if (operand_count(step.operation) == 0) return leaf_values(step, box);
  return step.table != nullptr ? step.table->values({values_[a], values_[b], values_[c]})
                               : values_of(step.operation, values_[a], values_[b], values_[c]);
}

void Encloser::run_values(std::size_t first, std::size_t last, const Box& box) {
  poll_limits();
  for (std::size_t k = first; k < last; ++k) values_[k] = values_at(k, box);
}

// At a single point every function has one value, which says nothing of its slope. So a point gets its neighbours.
void Encloser::run_taylor(std::size_t last, Box box, int variable, const Range& step, int terms) {
  if (singleton(box.at(variable))) box.at(variable) = with_neighbours(box.at(variable).lower());
  skips_boundary_ = false;
  poll_limits();
  for (std::size_t k = 0; k < last; ++k) {
    const Instruction& instruction = program_[k];
    const auto [a, b, c] = instruction.operands;
    if (instruction.table != nullptr) {
      series_[k] = instruction.table->taylor({series_[a], series_[b], series_[c]});
      skips_boundary_ = skips_boundary_ || series_[k].skips_boundary;
      continue;
    }
    if (operand_count(instruction.operation) > 0) {
      series_[k] = taylor_of(instruction.operation, series_[a], series_[b], series_[c]);
      if (is_comparison(instruction.operation) && series_[k].values().is_decided() &&
          !values_of(instruction.operation, series_[a].values(), series_[b].values()).is_decided())
        skips_boundary_ = true;
      continue;
    }
    series_[k] = Taylor::constant(leaf_values(instruction, box), terms);
    if (instruction.operation != Operation::variable || instruction.value != variable) continue;
    series_[k][1] = step;
    series_[k].nonzero = 2;
  }
}

Values Encloser::values(const Box& box) {
  run_values(0, size(), box);
  return values_.back();
}

Taylor Encloser::taylor(const Box& box, int variable, const Range& step, int terms) {
  run_taylor(size(), box, variable, step, terms);
  series_.back().skips_boundary = skips_boundary_;
  return series_.back();
}

// Each range holds the exact and the computed values of its step, and so the segment between them. By the mean value
// theorem, the errors of the operands pass through with at most the largest slopes on these ranges.
double Encloser::rounding(const Box& box, const std::array<double, variable_count>& offsets) {
  poll_limits();
  std::vector<double> errors(size());
  for (std::size_t k = 0; k < size(); ++k) {
    const auto& [operation, operands, value, radius, table] = program_[k];
    const int count = operand_count(operation);
    Values& own = values_[k] = values_at(k, box);
    errors[k] = operation == Operation::variable ? offsets.at(static_cast<std::size_t>(value)) : radius;
    if (is_comparison(operation) || operation == Operation::floor) {
      const bool is_known = std::isfinite(errors[operands[0]] + errors[operands[count - 1]]);
      errors[k] = own.is_decided() && is_known ? 0 : infinity;
    } else if (operation == Operation::select) {
      // That of a condition is zero or infinite.
      errors[k] = errors[operands[0]] + errors[operands[values_[operands[0]].range.lower() != 0 ? 1 : 2]];
    } else if (table != nullptr || own.may_be_undefined || !is_bounded(own.range)) {
      errors[k] = infinity;
    } else if (count > 0) {
      const Range step = library_error(operation) * Range(norm(own.range)) + std::numeric_limits<double>::min();
      Range sum = step;
      for (int i = 0; i < count && is_bounded(sum); ++i) {
        if (errors[operands.at(i)] == 0) continue;
        std::array series{Taylor::constant(values_[operands[0]], 2), Taylor::constant(values_[operands[1]], 2)};
        series.at(i)[1] = 1;
        series.at(i).nonzero = 2;
        const Taylor slope = taylor_of(operation, series[0], series[1], series[1]);
        const bool has_slope = slope.valid > 1 && is_bounded(slope[1]) && std::isfinite(errors[operands.at(i)]);
        sum = has_slope ? sum + Range(norm(slope[1])) * errors[operands.at(i)] : Range::whole();
      }
      errors[k] = sum.upper();
      own.range = widen(own.range, step.upper());
    }
  }
  return errors.back();
}

std::optional<Interface> Encloser::interface(const Box& box, const Box& centre, const Box& sides) {
  run_values(0, size(), box);
  std::vector<std::size_t> open;
  for (std::size_t k = 0; k < size(); ++k) {
    if (is_comparison(program_[k].operation) && !values_[k].is_decided()) open.push_back(k);
  }
  if (open.empty()) return std::nullopt;
  const int left = program_[open[0]].operands[0];
  const int right = program_[open[0]].operands[1];
  const auto compares_the_same = [&](std::size_t k) {
    return std::minmax(program_[k].operands[0], program_[k].operands[1]) == std::minmax(left, right);
  };
  if (!std::ranges::all_of(open, compares_the_same)) return std::nullopt;
  const auto values_where = [&](double level) {
    for (std::size_t n = 0; n < open.size(); ++n) {
      const Instruction& comparison = program_[open[n]];
      values_[open[n]] = {value_of(comparison.operation, comparison.operands[0] == left ? level : -level, 0)};
      run_values(open[n] + 1, n + 1 < open.size() ? open[n + 1] : size(), box);
    }
    return values_.back().range;
  };
  Interface result{.level = {}, .inside = values_where(-1), .outside = values_where(1)};
  if (!is_bounded(result.inside) || !is_bounded(result.outside)) return std::nullopt;

  for (int i = 0; i < variable_count; ++i) {
    if (singleton(box.at(i))) continue;
    run_taylor(open[0], box, i, sides.at(i), 2);
    const Taylor level = taylor_of(Operation::subtract, series_[left], series_[right], series_[right]);
    if (level.may_be_undefined || level.valid < 2 || !is_bounded(level[1])) return std::nullopt;
    result.level.slopes.at(i) = level[1];
  }
  // Without a slope the level might be zero on a whole region, where the formula takes a third value.
  if (std::ranges::all_of(result.level.slopes, [](const Range& slope) { return zero_in(slope); })) return std::nullopt;
  run_values(0, open[0], centre);
  result.level.centre = values_[left].range - values_[right].range;
  return is_bounded(result.level.centre) ? std::optional(result) : std::nullopt;
}

}  // namespace htwave
