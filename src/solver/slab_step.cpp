#include "solver/slab_step.hpp"

#include <numbers>

#include "solver/slab_solve.hpp"

namespace htwave {
namespace {

/// What one slab may add to the relative error, at most and at least. A first pass has the larger.
constexpr Spectrum local_errors{1e-11, 3e-3};
// Of what a limit has left. A slab may take its share of the time until then, and one that falls with its number, since
// the slabs of an initial layer are many and short.
constexpr double time_share = 0.75;
constexpr double layer_share = 0.4;
constexpr double layer_slabs = 20;
constexpr double first_share = 0.2;
constexpr double overdraft = 0.05;  // of the error so far, if a limit has less left
constexpr double jump_share = 0.15;
constexpr double first_jump_share = 0.6;
// Of the residual.
constexpr double space_part = 0.8;
constexpr double time_part = 0.55;
constexpr double doomed_share = 0.05;        // of the error in time; a slab that will be rejected needs no finer sweeps
constexpr double smoothed_rank_share = 0.1;  // its dual norm weighs what a truncation spills heavily
constexpr double hopeless_time_part = 2.5;
constexpr double tolerated_excess = 2;  // of a certified slab over its share

// A start needs a layer if a cell that holds it is this narrow. The first share of the layer is smoothed.
constexpr double layer_cell = 1e-4;
constexpr double shortest_layer = 1e-8;    // of its start
constexpr double layer_shortening = 0.25;  // while the coefficients vary too much within it
constexpr int most_layer_trials = 16;
constexpr double smoothed_share = 0.5;
constexpr double layer_lift = 0.2;  // over its length; other constants are no larger either

constexpr double degrees_per_digit = 1.1;
constexpr Spectrum slab_degrees{3, 12};
constexpr double slab_lift = 0.05;      // over the length; it keeps the reference's energy above the rounding of u_t
constexpr double most_extra_decay = 2;  // over the length; more would make the slab's problem indefinite
// Logarithms of what the norm may lose or gain on a slab with data.
constexpr double aimed_swing = 2.5;
constexpr double most_swing = 4;
constexpr double first_length = 0.25;          // of the end time
constexpr double shortest_slab = 1e-12;        // of its start
constexpr double shortest_first_slab = 1e-34;  // of the end time
constexpr Spectrum length_changes{1e-4, 8};
constexpr double far_below = 0.2;  // of the allowed error in time; a smaller one is mostly noise, and says too little
constexpr double length_margin = 0.85;
constexpr Spectrum underratings{1, 1e3};
constexpr int most_slab_trials = 12;
constexpr int most_slab_sweeps = 14;
constexpr int most_idle_slab_sweeps = 3;
constexpr int most_slab_certificates = 4;
constexpr double idle_miss = 0.7;  // of the last one; a certificate above it has not gained from higher ranks

Scaled exponential(double power) { return Scaled::power_of_two(std::clamp(power / std::numbers::ln2, -1e9, 1e9)); }

/// What a slab may cost, in its own units.
struct SlabBudget {
  double residual = HUGE_VAL;
  double jump = HUGE_VAL;
  double increase = HUGE_VAL;  ///< of the error, under the limits
};

class SlabChoice {
 public:
  SlabChoice(const EvolutionSetup& setup, std::span<const ErrorLimit> limits, EvolutionState& state)
      : setup_(setup), limits_(limits), state_(state), now_(state.now), memory_(state.slabs), layer_(state.layer) {
    const auto next = std::ranges::upper_bound(setup.breaks, now_.time);
    stop_ = std::min(limits.front().time, next == setup.breaks.end() ? HUGE_VAL : *next);
  }

  void take(Progress& progress) {
    double length = is_cold() ? first_length * setup_.until() : memory_.length;
    std::optional<std::array<double, 2>> failure;  // its length and excess
    for (int trial = 1;; ++trial) {
      const double shortest = std::max(shortest_slab * now_.time, shortest_first_slab * setup_.until());
      const Slab slab = slab_for(std::max(length, shortest), failure.has_value());
      const double own = slab.span.length();
      SlabSolve solve(setup_, now_, slab, is_smoothed() ? &layer_ : nullptr);
      const bool must_do = trial >= most_slab_trials || length <= shortest;
      const SlabBudget first = budget(solve, slab);
      if (is_cold()) {
        const std::vector<Grid> grids = solve.cold_grids(first.jump);
        if (trial == 1 && opens_layer(grids, first.jump / scale_of(solve))) continue;
        const double share = solve.begin_cold(grids, first.jump, first.residual);
        if (length = share * own; share < 1 && !must_do) continue;
      } else {
        solve.begin_warm(*memory_.bases, first.jump, first.residual / memory_.underrating);
      }
      const auto order = static_cast<double>(slab.degree + 1);
      const auto [certified, excess] = solved(solve, slab, must_do);
      const double change = length_margin * std::pow(excess * std::min(excess / far_below, 1.0), -1 / order);
      if (certified) {
        const double swing = swing_with_data(certified->end);
        if (length = own * aimed_swing / swing; swing > most_swing && !must_do) continue;
        return accept(solve, *certified, slab, swing > 0 ? std::min(change, aimed_swing / swing) : change, progress);
      }
      if (setup_.has_data) least_scale_ = Scaled(scale_of(solve), solve.exponent());
      // Near a singularity the error falls far more slowly than its order says.
      const double power =
          failure && own < (*failure)[0]
              ? std::clamp(std::log((*failure)[1] / excess) / std::log((*failure)[0] / own), 0.25, order)
              : order / 2;
      failure = {own, excess};
      length = own * std::max(length_margin * std::pow(excess, -1 / power), length_changes.lower);
    }
  }

 private:
  struct Solved {
    std::optional<SlabSolve::Certified> certified;  ///< nothing if the slab is too long
    double excess = 0;                              ///< its error in time over the allowed one
  };

  [[nodiscard]] bool is_cold() const { return memory_.length == 0; }

  /// The logarithm of the norm now over that at `end`.
  [[nodiscard]] double fall_until(const Moment& end) const {
    const Scaled ratio = end.absolute(end.norm) / now_.absolute(now_.norm);
    const double logarithm = std::log(ratio.mantissa()) + std::numbers::ln2 * static_cast<double>(ratio.exponent());
    return std::isfinite(logarithm) ? -logarithm : 0;
  }

  /// A slab's own errors count as if they did not decay within it, or grew through all of it. With data the unknown
  /// follows the solution, so it must not fall or rise far where errors could.
  [[nodiscard]] double swing_with_data(const Moment& end) const {
    const double fall = fall_until(end);
    const double of_errors = setup_.rate.value * setup_.duration(end.time - now_.time);
    return setup_.has_data && fall * of_errors > 0 ? std::min(std::abs(fall), std::abs(of_errors)) : 0;
  }

  [[nodiscard]] bool is_in_layer() const { return now_.time < layer_.end; }
  [[nodiscard]] double smoothed_end() const { return std::lerp(layer_.start, layer_.end, smoothed_share); }
  [[nodiscard]] bool is_smoothed() const { return is_in_layer() && now_.time < smoothed_end(); }
  /// Where the slab must end at the latest.
  [[nodiscard]] double stop() const {
    return is_smoothed() ? smoothed_end() : (is_in_layer() ? std::min(layer_.end, stop_) : stop_);
  }

  /// A solution that starts from nothing may look the same on each shorter slab, so its size on a longer one counts.
  [[nodiscard]] double scale_of(const SlabSolve& solve) const {
    const double scale = std::max(solve.scale(), (least_scale_ * Scaled(1, -solve.exponent())).value());
    return scale > 0 ? scale : 1;
  }

  /// The fields undo the smoothing by their size times the root of the layer's length. That is made the root of the
  /// relative error, as is the gain, and so is the variation of the coefficients.
  bool opens_layer(const std::vector<Grid>& grids, double error) {
    const Operator& op = *setup_.op;
    const double narrowest =
        -op.tree().max([&](int node) { return op.tree()[node].is_leaf() ? -grids[node].smallest_width() : -1; });
    if (is_in_layer() || narrowest > layer_cell) return false;
    const auto [fields, potential] = op.transport_size();
    const auto [least, most] = op.capacity().range;
    const std::vector<ShiftedCoercivity> facts = shifted_coercivities(op, potential);
    const double transport = std::max(potential, square(fields / op.coercivity().factor) / error);
    if (facts.empty() || (transport > 0 && least == 0)) return false;
    const double rate = std::max({op.floor() / most, (op.capacity_shift() > 0 ? facts.front() : facts.back()).shift,
                                  transport > 0 ? transport / least : 0});
    const double length = Scaled(layer_lift / rate, -op.exponent()).value();
    const double shortest = shortest_layer * now_.time;
    double end = std::min(now_.time + std::max(length, shortest), stop_);
    for (int trial = 0; trial < most_layer_trials; ++trial) {
      const double floor = std::max(op.floor(), layer_lift * least / setup_.duration(end - now_.time));
      if (setup_.variation({now_.time, end}).size(floor) <= std::sqrt(error)) {
        layer_ = {now_.time, end, 0, now_.error};
        return true;
      }
      end = std::lerp(now_.time, end, layer_shortening);
      if (end - now_.time < shortest) break;
    }
    return false;
  }

  /// The share of what a limit has left that a slab may take.
  [[nodiscard]] double share_of(const ErrorLimit& limit, double length) const {
    const double own =
        is_cold() && (now_.time == 0 || is_in_layer()) ? first_share : layer_share / (memory_.count + layer_slabs);
    return time_share * length / (limit.time - now_.time) + own;
  }

  /// A slab that a stop cuts short needs a lower degree.
  [[nodiscard]] Slab slab_for(double wanted, bool is_retry) const {
    const double rest = stop() - now_.time;
    const double count = std::ceil(length_margin * rest / wanted);
    const double length = is_retry && count <= 1 ? std::min(wanted, rest) : (count < 4 ? rest / count : wanted);
    const double end = length >= rest ? stop() : now_.time + length;
    double local = local_errors.upper;
    for (const ErrorLimit& limit : limits_) {
      if (!limit.error || now_.norm == 0) continue;
      const Scaled allowed = *limit.error * exponential(setup_.rate.value * setup_.duration(limit.time - end));
      local = std::min(local, share_of(limit, length) * (allowed / now_.absolute(now_.norm)).value());
    }
    if (now_.norm == 0 && limits_.back().error) local = std::min(local, setup_.settings.tolerance);
    const double digits = -std::log10(std::max(local, local_errors.lower));
    const double saved = is_retry || is_cold() ? 0 : std::max(std::floor(std::log2(wanted / length)), 0.0);
    const double degree =
        std::clamp(std::round(2 + degrees_per_digit * digits) - saved, slab_degrees.lower, slab_degrees.upper);
    const double duration = setup_.duration(end - now_.time);
    const double seen = is_cold() ? std::max(setup_.rate.value, 0.0) : memory_.decay;
    const double lift = is_smoothed() ? layer_lift / setup_.duration(layer_.end - layer_.start) : slab_lift / duration;
    return {{now_.time, end},
            static_cast<Size>(degree),
            setup_.has_data || is_in_layer() ? 0 : std::min(seen, setup_.rate.value + most_extra_decay / duration),
            lift * setup_.op->capacity().range.lower};
  }

  [[nodiscard]] SlabBudget budget(const SlabSolve& solve, const Slab& slab) const {
    const SlabGrowth& growth = solve.growth();
    const double of_jump = is_cold() ? first_jump_share : jump_share;
    const auto within = [&](double error, double increase) {
      if (const std::optional<Smoothing>& smoothing = solve.smoothing())
        return SlabBudget{(1 - of_jump) * increase / smoothing->of_residual(growth.length()), of_jump * increase,
                          increase};
      const double jump = of_jump * increase / std::max(growth.after(1, 0), 1.0);
      return SlabBudget{growth.residual_for(error + jump, growth.after(error, 0) + increase), jump, increase};
    };
    const double scale = scale_of(solve);
    SlabBudget result = within(0, local_errors.upper * scale);
    result.increase = HUGE_VAL;
    const double error = solve.in_units(is_in_layer() ? layer_.others : now_.error);
    const double carried = growth.after(error, 0) + (is_in_layer() ? solve.in_units(layer_.smoothed) : 0);
    for (const ErrorLimit& limit : limits_) {
      if (!limit.error || !std::isfinite(carried)) continue;
      const double power =
          setup_.rate.value * setup_.duration(limit.time - slab.span.upper) + slab.decay * growth.length();
      const double allowed = (*limit.error * exponential(power) * Scaled(1, -solve.exponent())).value();
      result.increase = std::min(
          result.increase, share_of(limit, slab.span.length()) * std::max(allowed - carried, overdraft * carried));
    }
    if (!std::isfinite(result.increase)) return result;
    const SlabBudget own = within(error, result.increase);
    const SlabBudget least = within(0, local_errors.lower * scale);
    return {std::clamp(own.residual, least.residual, result.residual), std::clamp(own.jump, least.jump, result.jump),
            result.increase};
  }

  /// The ranks are blamed first, since a truncation spills errors that its bases cannot see, and finer grids or shorter
  /// slabs would not mend that. `ratio` is the certified residual over the predicted one.
  void calibrate(double ratio, bool blames_ranks) {
    double& own = blames_ranks ? memory_.rank_underrating : memory_.underrating;
    own = std::clamp(own * (ratio > 1 ? ratio : std::sqrt(ratio)), underratings.lower, underratings.upper);
  }

  Solved solved(SlabSolve& solve, const Slab& slab, bool must_do) {
    double in_time = 0;
    double record = HUGE_VAL;
    double last_miss = HUGE_VAL;
    for (int sweeps = 1, certificates = 0, idle = 0;; ++sweeps) {
      const double goal = budget(solve, slab).residual / memory_.underrating;
      const SlabSolve::Prediction found =
          solve.sweep(space_part * (must_do ? goal : std::max(goal, doomed_share * in_time)),
                      (is_smoothed() ? smoothed_rank_share : 1) / memory_.rank_underrating);
      const SlabBudget allowed = budget(solve, slab);
      in_time = found.in_time;
      const auto excess = [&] { return in_time * memory_.underrating / (time_part * allowed.residual); };
      if (time_part * excess() > hopeless_time_part && in_time > 2 * found.in_space && !must_do) return {{}, excess()};
      idle = found.in_space < length_margin * record ? 0 : idle + 1;
      record = std::min(record, found.in_space);
      const bool is_rescaled = allowed.residual < goal * memory_.underrating / 2;
      if (((!found.is_settled && idle < most_idle_slab_sweeps) || is_rescaled) && sweeps < most_slab_sweeps) continue;

      const double predicted = memory_.underrating * std::hypot(found.in_space, in_time);
      SlabSolve::Certified certified = solve.certify(predicted);
      const double residual = certified.residual.upper - certified.residual.noise;
      const double miss = std::max(residual / allowed.residual, certified.jump_cost / allowed.jump / tolerated_excess);
      if (found.is_rank_capped) state_.exhausted_rank = setup_.settings.max_rank;
      if (found.is_rank_capped || !(residual > certified.residual.noise)) return {std::move(certified), excess()};
      const double ratio = miss / std::max(predicted / allowed.residual, space_part);
      const bool is_of_time = in_time > found.in_space;
      const bool may_be_of_ranks = !is_of_time && miss < idle_miss * last_miss;
      // Sweeps that never settle find again what the last truncation has spilt, so their prediction holds it already.
      if (!found.is_settled && miss > tolerated_excess && may_be_of_ranks) {
        calibrate(miss / space_part, true);
      } else {
        calibrate(ratio, ratio > 1 ? may_be_of_ranks : memory_.underrating <= 1);
      }
      if (!(miss > tolerated_excess) || sweeps >= most_slab_sweeps || ++certificates == most_slab_certificates)
        return {std::move(certified), excess()};
      if (is_of_time && !must_do) return {{}, excess()};
      last_miss = miss;
      record = HUGE_VAL;
    }
  }

  /// At the layer's end, its two bounds take the place of the one without smoothing.
  void pass_layer(const SlabSolve& solve, const SlabSolve::Certified& slab, Moment& end) {
    double smoothed = solve.in_units(layer_.smoothed);
    double others = solve.in_units(layer_.others);
    if (const std::optional<Smoothing>& smoothing = solve.smoothing()) {
      smoothed += slab.jump_cost + smoothing->of_residual(solve.growth().length()) * slab.residual.upper;
      others = solve.growth().after(others + slab.at_ends, 0) + slab.at_ends;
    } else {
      others = slab.after(solve.growth(), others);
    }
    layer_.smoothed = slab.to_end * smoothed;
    layer_.others = slab.to_end * others;
    if (end.time == layer_.end) end.error = std::min(end.error, layer_.smoothed + layer_.others);
  }

  void accept(const SlabSolve& solve, const SlabSolve::Certified& slab_end, const Slab& slab, double change,
              Progress& progress) {
    Moment end = slab_end.end;
    const bool is_cut_short = end.time == stop();
    if (is_in_layer()) pass_layer(solve, slab_end, end);
    const double length = slab.span.length();
    const double next = length * std::clamp(change, 0.5, length_changes.upper);
    const Scaled ratio = end.absolute(end.norm) / now_.absolute(now_.norm);
    memory_ = {slab_end.bases,
               is_cut_short && change > 1 ? std::max(next, memory_.length) : next,
               fall_until(end) / setup_.duration(length),
               memory_.underrating,
               memory_.rank_underrating,
               memory_.count + 1};
    const SlabResidual& residual = slab_end.residual;
    if (now_.absolute(2 * now_.noise) * ratio < end.absolute(end.noise) || memory_.count == 1) {
      const double data = std::max(residual.of_coefficients, residual.of_data);
      state_.cause = 3 * data < residual.noise  ? EvolutionState::rounding_cause
                     : data == residual.of_data ? EvolutionState::data_cause
                                                : static_cast<int>(residual.worst_coefficient);
    }
    if (std::ranges::binary_search(setup_.breaks, end.time)) memory_.length = 0;
    now_ = end;
    progress.max_rank = slab_end.rank;
    progress.coefficients = slab_end.usage.coefficients;
    progress.max_level = slab_end.usage.max_level;
  }

  const EvolutionSetup& setup_;
  std::span<const ErrorLimit> limits_;
  EvolutionState& state_;
  Moment& now_;
  SlabMemory& memory_;
  Layer& layer_;
  double stop_;  // the next stored time or break
  Scaled least_scale_;
};

}  // namespace

std::optional<Scaled> error_allowed(const EvolutionSetup& setup, std::span<const ErrorLimit> limits, double time) {
  std::optional<Scaled> least;
  for (const auto& [own, error] : limits) {
    if (!error || own <= time) continue;
    const Scaled allowed = *error * exponential(setup.rate.value * setup.duration(own - time));
    least = least ? std::min(*least, allowed) : allowed;
  }
  return least;
}

void take_slab(const EvolutionSetup& setup, std::span<const ErrorLimit> limits, EvolutionState& state,
               Progress& progress) {
  SlabChoice(setup, limits, state).take(progress);
}

}  // namespace htwave
