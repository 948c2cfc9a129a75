#include "solver/convex_floor.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "certify/minorant_halves.hpp"
#include "certify/normal_modes.hpp"
#include "core/counters.hpp"
#include "core/watch.hpp"
#include "formula/curvature.hpp"
#include "solver/eigen_solver.hpp"

namespace htwave {
namespace {

// In gaps.
constexpr double ground_width = 0.04;
constexpr double wanted_rise = 0.6;       // of the ground state in a step
constexpr double wanted_clearance = 0.2;  // of the floor over the quotient
constexpr double gap_rounding = 1e-6;     // for that of the diffusion
constexpr double equal_parts = 1e-3;      // two potentials this close share a solve

constexpr double step_exponent = 1.5;  // the rise grows between the root of a step and the step itself
constexpr double largest_step_growth = 3;
constexpr int direct_dimension = 8;    // up to which the cheap floors are tried first
constexpr int inexact_dimension = 16;  // up to which a minorant is tried that is not the operator itself
constexpr int step_iterations = 10;
constexpr double step_tolerance = 1e-6;  // relative; it only sets the accuracy of the fits

// The work of a solve counts as its dimension plus a fixed part.
constexpr int fixed_work = 8;
constexpr int most_wholes = 24;  // all solves together may be as much as so many of the whole minorant

/// The ground states of operators that rise from two independent halves to a whole minorant.
struct Continuation {
  Minorant apart;
  double share = 0;  ///< of the crossing terms that are switched on
  double lower = 0;  ///< of the lowest eigenvalue with them
  double step = 1;
};

class ConvexProof {
 public:
  explicit ConvexProof(const Settings& settings) : max_memory_(settings.max_memory) {}

  /// The floors that it goes through do not depend on the quotient, so neither does the result on earlier calls.
  double second_floor(const Minorant& whole, double quotient) {
    const Activity activity("proving that no state lies lower");
    if (!has_started_) start(whole);
    for (std::size_t k = 0; k < floors_.size(); ++k) {
      if (floors_[k] > quotient + wanted_clearance * gap_) return floors_[k];
      if (k + 1 < floors_.size() || !path_) continue;
      if (path_->share < 1 && advance(whole, *path_)) {
        floors_.push_back(separation(whole, path_->lower));
      } else {
        path_.reset();
      }
    }
    return floors_.empty() ? -HUGE_VAL : floors_.back();
  }

 private:
  struct KnownGround {
    Minorant minorant;
    std::optional<double> lower;
  };

  void start(const Minorant& whole) {
    work_left_ = most_wholes * (whole.dim() + fixed_work);
    if (whole.dim() > 1 && whole.attraction == 0 && (whole.is_exact || whole.dim() <= inexact_dimension))
      gap_ = gap_of(whole);
    if (gap_ > 0) path_ = from_halves(whole);
    if (path_) floors_.push_back(separation(whole, path_->lower));
    has_started_ = true;
  }

  /// A lower bound of the second eigenvalue less the first, or 0.
  double gap_of(const Minorant& minorant) {
    Matrix stiffness = minorant.quadratic;
    for (int i = 0; i < minorant.dim(); ++i) {
      const Range& side = minorant.sides[i];
      const std::tuple key{minorant.functions[i], side.lower(), side.upper()};
      if (!curvatures_.contains(key)) curvatures_[key] = least_curvature(minorant.functions[i], side);
      if (!std::isfinite(curvatures_[key])) return 0;
      stiffness(i, i) = DirectedRounding::add_down(stiffness(i, i), curvatures_[key]);
    }
    const Vector squares = squared_frequencies(minorant.diffusion, stiffness);
    return !squares.empty() && squares[0] > 0 ? 2 * std::sqrt(squares[0]) : 0;
  }

  /// A floor of the second eigenvalue, from one of the first.
  double separation(const Minorant& minorant, double lower) {
    const double gap = gap_of(minorant);
    return lower + (1 - gap_rounding) * gap - potential_rounding(minorant);
  }

  std::optional<Continuation> from_halves(const Minorant& whole) {
    const int count = whole.dim() / 2;
    const std::optional<Oscillator> oscillator = Oscillator::below(whole);
    Vector centre = oscillator ? oscillator->centre() : Vector(whole.dim());
    for (int i = 0; i < whole.dim(); ++i) centre[i] = std::clamp(centre[i], -whole.reach(i), whole.reach(i));
    Continuation path{without_crossing(whole, count, centre)};
    const std::optional<double> first = ground(part_of(path.apart, 0, count));
    const std::optional<double> second = first ? ground(part_of(path.apart, count, whole.dim())) : std::nullopt;
    if (!first || !second) return std::nullopt;
    path.lower = path.apart.constant + *first + *second - potential_rounding(whole) - potential_rounding(path.apart);
    return path;
  }

  /// Switches on more of the crossing terms, and says whether that succeeded.
  bool advance(const Minorant& whole, Continuation& path) {
    for (;;) {
      const double share = std::min(path.share + path.step, 1.0);
      const Minorant next = between(path.apart, whole, whole.dim() / 2, share);
      const double floor = separation(next, path.lower);
      const double gap = floor - path.lower;
      const std::optional<Eigenvalue> found = gap > 0 ? solved(next, floor, std::min(gap, gap_)) : std::nullopt;
      if (!found || !(found->upper > path.lower)) return false;
      const double growth = std::pow(wanted_rise * gap / (found->upper - path.lower), step_exponent);
      path.step = (share - path.share) * std::min(growth, found->proven ? largest_step_growth : 0.5);
      if (!found->proven) continue;
      path.share = share;
      path.lower = std::max(path.lower, found->lower - potential_rounding(next));
      return true;
    }
  }

  /// A lower bound of the lowest eigenvalue, to a small share of the gap.
  std::optional<double> ground(const Minorant& minorant) {
    for (const KnownGround& known : known_) {
      const double distance = potential_distance(known.minorant, minorant);
      if (distance <= equal_parts * gap_) return known.lower ? std::optional(*known.lower - distance) : std::nullopt;
    }
    const std::optional<double> lower = new_ground(minorant);
    known_.push_back({minorant, lower});
    return lower;
  }

  std::optional<double> new_ground(const Minorant& minorant) {
    if (minorant.dim() <= direct_dimension) {
      const std::optional<Eigenvalue> found = solved(minorant, -HUGE_VAL, gap_);
      if (!found) return std::nullopt;
      if (found->proven) return found->lower - potential_rounding(minorant);
    }
    if (minorant.dim() == 1 || gap_of(minorant) == 0) return std::nullopt;
    std::optional<Continuation> path = from_halves(minorant);
    while (path && path->share < 1) {
      if (!advance(minorant, *path)) return std::nullopt;
    }
    return path ? std::optional(path->lower) : std::nullopt;
  }

  /// None if the work is used up, or the solver cannot take the problem.
  std::optional<Eigenvalue> solved(const Minorant& minorant, double second_floor, double gap) {
    if (work_left_ < minorant.dim() + fixed_work) return std::nullopt;
    const Settings settings{.tolerance = step_tolerance,
                            .max_iterations = step_iterations,
                            .max_memory = max_memory_,
                            .absolute_tolerance = ground_width * gap};
    std::optional<Eigenvalue> found;
    const auto outer_rank = counters().max_rank;
    const std::optional<Error> failure = failure_of([&] {
      const Communicator alone(MPI_COMM_SELF);
      EigenSolver solver(alone, problem_of(minorant), 1, settings, {.tree = true}, {}, second_floor);
      std::optional<StopReason> reason;
      while (!reason) {
        require_no_stop();
        reason = solver.step([] { return false; });
      }
      if (reason == StopReason::interrupted) throw stop_error();
      found = solver.outcome(*reason).eigenvalues[0];
    });
    counters().max_rank = outer_rank;
    if (failure && failure->kind() != Error::Kind::input && failure->kind() != Error::Kind::memory)
      throw Error(*failure);
    work_left_ = found ? work_left_ - minorant.dim() - fixed_work : 0;
    return found;
  }

  std::int64_t max_memory_;
  bool has_started_ = false;
  int work_left_ = 0;
  double gap_ = 0;  // of the whole minorant
  std::optional<Continuation> path_;
  Vector floors_;  // after each of its steps
  std::vector<KnownGround> known_;
  std::map<std::tuple<Expression, double, double>, double> curvatures_;
};

}  // namespace

SecondFloor convex_floor(const Settings& settings) {
  return {.prove = [proof = std::make_shared<ConvexProof>(settings)](const Minorant& minorant, double quotient) {
    return proof->second_floor(minorant, quotient);
  }};
}

}  // namespace htwave
