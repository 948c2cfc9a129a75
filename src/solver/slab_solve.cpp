#include "solver/slab_solve.hpp"

#include <functional>
#include <numbers>

#include "engine/sweep.hpp"
#include "operator/slab_start.hpp"
#include "solver/element_iterates.hpp"
#include "solver/slab_grids.hpp"
#include "solver/two_chains.hpp"

namespace htwave {
namespace {

constexpr std::int64_t widest_units = 200;  // in powers of two, between the start and the load
// In units of the squared residual that a sweep aims for.
constexpr double slab_rank_budget = 0.6;
constexpr double slab_grid_budget = 0.15;
constexpr double slab_unsought_cost = 0.05;
/// What a sweep is taken to leave of the residual that it finds, at best and at worst.
constexpr Spectrum slab_sweep_rates{0.05, 0.7};
constexpr double noisy_grid_share = 0.05;  // of the residual that is left; finer grids would follow its noise
constexpr double coarsening_share = 0.15;  // of a goal
constexpr double stiffest_share = 0.5;
constexpr double least_scale = 1e-6;       // of the norm that a start would have under the largest capacity
constexpr double negligible_start = 1e-4;  // of the size that the data give

CellTensor times(CellTensor v, double factor) {
  v.tensor = scaled(std::move(v.tensor), factor);
  return v;
}

/// About the norm that the data alone give the solution on a slab. The lifting counts by its own norm, since the crude
/// size of its image is thousands of times too large on a short slab.
double size_from_data(const Operator& op, const Load& load, double length) {
  const double per_load = std::sqrt(std::min(length, 1 / op.floor()));
  if (!load.lifting) return per_load * load.size;
  return per_load * std::max(load.size - op.equivalence().upper * load.lifting->size, 0.0) +
         std::sqrt(op.capacity().range.upper) * l2_norm(load.lifting->function);
}

}  // namespace

SlabSolve::SlabSolve(const EvolutionSetup& setup, const Moment& start, const Slab& slab, const Layer* smoothed)
    : setup_(setup),
      start_(start),
      slab_(slab),
      op_(setup.op->on_slab(slab)),
      growth_(op_, setup.rate.value, slab.decay),
      has_start_(l2_norm(*start.function) > 0),
      load_(make_own_load()),
      whole_start_(times(*start.function, has_start_ ? in_units(1) : 0)),
      own_start_(constant_in_time(lifted(whole_start_, 0, -1), op_.tree(), slab.span)),
      started_load_(load_),
      start_scale_(
          std::max(in_units(start.norm), least_scale * std::sqrt(op_.capacity().range.upper) * l2_norm(whole_start_))),
      scale_(start_scale_) {
  if (smoothed != nullptr)
    smoothing_.emplace(op_, setup.duration(smoothed->end - smoothed->start),
                       setup.duration(smoothed->end - slab.span.upper),
                       setup.variation({smoothed->start, smoothed->end}));
  started_load_.parts.push_back(start_part(op_, own_start_));
  if (const double size = size_from_data(op_, load_, growth_.length()); scale_ < negligible_start * size) scale_ = size;
}

Load SlabSolve::make_own_load() {
  const std::optional<FittedTensor>& source = setup_.stored_source;
  const auto make = [&](std::optional<std::int64_t> exponent) {
    return make_load(op_, setup_.data, setup_.data.rhs, setup_.accuracy, exponent, LoadUse::elements);
  };
  std::optional<std::int64_t> least;
  if (has_start_ || start_.error > 0) least = start_.exponent + op_.exponent();
  if (source) least = std::max(least.value_or(source->exponent), source->exponent);
  Load load = setup_.has_data ? make({}) : Load{};
  if (load.parts.empty() && load.error == 0 && !load.lifting) {
    load.exponent = least.value_or(0);
  } else if (least && *least > load.exponent + widest_units) {
    load = make(least);
  }
  if (source) {
    const double unit = Scaled(1, source->exponent - load.exponent).value();
    add_function(op_, constant_in_time(times(source->function, unit), op_.tree(), slab_.span), unit * source->error,
                 load);
  }
  exponent_ = load.exponent - op_.exponent();
  return load;
}

CellTensor SlabSolve::lifted(CellTensor v, int end, double sign) const {
  return load_.lifting ? sum_of(v, at_slab_end(load_.lifting->function, end, setup_.trees.tree), sign) : std::move(v);
}

void SlabSolve::enter(const std::vector<Grid>& grids) {
  space_ = std::make_shared<const GalerkinSpace>(op_, grids, element_degree, space_.get());
}

double SlabSolve::jump_price(double energy) const {
  const double capacity = op_.capacity().range.upper;
  return smoothing_ ? smoothing_->of_jump(capacity / std::sqrt(energy), std::sqrt(capacity)) : std::sqrt(capacity);
}

std::vector<Grid> SlabSolve::cold_grids(double jump) const {
  return grids_holding(op_, load_, own_start_, std::bind_front(&SlabSolve::jump_price, this), jump);
}

double SlabSolve::begin_cold(const std::vector<Grid>& grids, double jump, double residual) {
  enter(grids);
  iterate_ = in_modes(*space_, constant_in_time(lifted(whole_start_, 0, -1), op_.tree(), slab_.span, slab_.degree + 1));
  iterate_ = without_stiffest(*space_, std::move(iterate_), std::bind_front(&SlabSolve::jump_price, this),
                              stiffest_share * jump);
  const auto cost = [&](double length) { return smoothing_ ? smoothing_->of_residual(length) : std::sqrt(length); };
  const double own = growth_.length();
  // What the grids miss of the start is the jump's, and must not make the sweeps refine them.
  own_start_ = constant_in_time(at_slab_end(space_->leave(iterate_), 0, setup_.trees.tree), op_.tree(), slab_.span);
  started_load_.parts.back() = start_part(op_, own_start_);
  return stiff_limit(
             *space_, iterate_, [&](double length) { return residual * cost(own) / cost(length); }, own) /
         own;
}

// The last slab's bases hold much of this one, so the solution in them is a good first iterate.
void SlabSolve::begin_warm(const CellTensor& bases, double jump, double residual) {
  const CellTensor guess =
      constant_in_time(times(bases, has_start_ ? in_units(1) : 0), op_.tree(), slab_.span, slab_.degree + 1);
  enter(coarser_grids(op_, load_, guess, std::bind_front(&SlabSolve::jump_price, this), coarsening_share * jump,
                      coarsening_share * residual));
  Sweep sweep(*space_, started_load_, space_->enter(guess));
  sweep.improve(*top_problem(), {1 / residual}, 1);
  iterate_ = sweep.lowest_members(1);
}

SlabSolve::Prediction SlabSolve::sweep(double goal, double seen_share) {
  if (refined_) {
    enter(refined_->grids);
    iterate_ = space_->enter(*refined_);
  }
  Sweep sweep(*space_, started_load_, std::move(iterate_));
  const Vector weights{1 / goal};
  const double found = std::sqrt(sweep.improve(*linear_problem(), weights, square(seen_share) * slab_unsought_cost)[0]);
  const double before = std::exchange(found_, goal * found);
  const double left =
      square(found * std::clamp(before > 0 ? found_ / before : 0, slab_sweep_rates.lower, slab_sweep_rates.upper));
  Sweep::Truncated cut = sweep.truncate(weights, {.ranks = square(seen_share) * slab_rank_budget,
                                                  .grids = std::max(slab_grid_budget, square(noisy_grid_share) * left),
                                                  .rank_limit = setup_.settings.max_rank});
  ContinuedSlab whole = continued(*space_, cut.iterate, own_start_);
  continued_ = std::move(whole.function);
  refined_ = on_grids(space_->leave(std::move(cut.iterate)), cut.grids);
  if (setup_.has_data)
    scale_ = std::max(start_scale_, setup_.norm_of(lifted(at_slab_end(continued_, 1, setup_.trees.tree), 1)));
  const double rank_cost = cut.rank_cost / square(seen_share);
  const double unfinished = left / seen_share + cut.grid_cost;
  return {goal * std::sqrt(unfinished + rank_cost), whole.time_error,
          unfinished + rank_cost < 1 || unfinished < rank_cost, cut.rank_capped};
}

double SlabSolve::dual_jump(const CellTensor& jump, double l2) const {
  const std::optional<FittedTensor>& capacity = setup_.capacity;
  const double unit = capacity ? Scaled(1, capacity->exponent).value() : op_.capacity().range.upper;
  Load load;
  add_function(op_,
               constant_in_time(capacity ? pointwise_product(capacity->function, jump) : jump, op_.tree(), slab_.span),
               capacity ? capacity->error * l2 : 0, load);
  return unit * dual_norm(op_, load, zero_function(op_), load.size, Sides::upper).upper;
}

SlabSolve::Certified SlabSolve::certify(double expected) const {
  const Tree& tree = setup_.trees.tree;
  Certified result{.residual = slab_residual(op_, slab_.decay, load_, continued_, expected),
                   .rank = max_rank(refined_.value().tensor),
                   .usage = element_usage(continued_, ends_of(op_))};
  const SlabResidual& residual = result.residual;
  const double root = std::sqrt(op_.capacity().range.upper);
  result.at_ends = stage_rounding * tree.size() * root * l2_norm(whole_start_) + residual.at_ends;
  CellTensor jump = sum_of(whole_start_, lifted(at_slab_end(continued_, 0, tree), 0), -1);
  jump.tensor = orthogonalise(BlockTensor(jump.tensor));
  result.jump_cost = result.jump = root * orthogonal_norm(jump.tensor);
  const double error = result.after(growth_, in_units(start_.error));
  double noise =
      growth_.after(in_units(start_.noise) + result.at_ends, smoothing_ ? 0 : residual.noise) + result.at_ends;
  double of_residual = std::sqrt(std::min(growth_.length(), 1 / op_.floor()));
  if (smoothing_) {
    result.jump_cost = result.jump > 0 ? smoothing_->of_jump(dual_jump(jump, result.jump / root), result.jump) : 0;
    of_residual = smoothing_->of_residual(growth_.length());
    noise += of_residual * residual.noise;
  }
  // The residual is nearly orthogonal to the slab's polynomials, so little of it reaches the end.
  const double local =
      std::hypot(result.jump_cost, of_residual * residual.upper / static_cast<double>(slab_.degree + 1));

  const Scaled fall = Scaled::power_of_two(-slab_.decay * growth_.length() / std::numbers::ln2);
  const double factor = fall.mantissa();
  CellTensor bases = at_slab_end(continued_, 1, tree);
  result.end = setup_.normalised(times(lifted(bases, 1), factor),
                                 {.time = slab_.span.upper,
                                  .exponent = exponent_ + fall.exponent(),
                                  .error = factor * error,
                                  .noise = factor * noise,
                                  .estimate = factor * local,
                                  .rigour = std::max({start_.rigour, op_.rigour(), load_.rigour}),
                                  .is_proven = start_.is_proven && setup_.rate.is_proven});
  Moment& own = result.end;
  const double to_end = result.to_end = Scaled(factor, exponent_ + fall.exponent() - own.exponent).value();
  const double carried =
      std::fmin(start_.estimate / start_.norm * own.norm, to_end * growth_.after(in_units(start_.estimate), 0));
  own.estimate = std::fmin(std::hypot(own.estimate, carried), own.error);
  bases.tensor = as_restored(scaled(std::move(bases.tensor), to_end));
  result.bases = load_.lifting ? share(std::move(bases)) : own.function;
  return result;
}

}  // namespace htwave
