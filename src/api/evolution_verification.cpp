#include "api/evolution_verification.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "api/run_loop.hpp"
#include "api/stated_problem.hpp"
#include "core/fail.hpp"
#include "io/node_stream.hpp"
#include "io/stored_times.hpp"
#include "solver/evolution_solver.hpp"

namespace htwave {
namespace {

/// The second evolution aims at this share of the largest stated bound. An error shows only beyond the second bound, so
/// a smaller share refutes more, and takes longer.
constexpr double second_share = 0.25;
/// But at no less than this share of the run's tolerance, so that a false bound of 0 does not make it endless.
constexpr double least_second_share = 0.01;
/// That is only done if an evolution to this share of the run's tolerance leaves doubt.
constexpr double coarse_second_share = 0.5;
constexpr double estimate_margin = 2;  // on the second evolution's estimate of its error
constexpr double finest_second_tolerance = 1e-12;
constexpr double coarsest_second_tolerance = 0.1;

/// False for NaN as well.
bool is_ordered(Scaled lower, Scaled upper) {
  return !std::isnan(lower.mantissa()) && !std::isnan(upper.mantissa()) && !(upper < lower);
}

bool overlap(const Interval& first, const Interval& second) {
  return is_ordered(first.lower, second.upper) && is_ordered(second.lower, first.upper);
}

bool is_same_number(Scaled first, Scaled second) { return is_ordered(first, second) && is_ordered(second, first); }

bool is_same_quantity(const Quantity& first, const Quantity& second) {
  return first.expression == second.expression && is_same_number(first.interval.lower, second.interval.lower) &&
         is_same_number(first.interval.upper, second.interval.upper);
}

class EvolutionCheck {
 public:
  /// Does not communicate.
  explicit EvolutionCheck(const std::string& file)
      : root_(hdf5::Group::open(file)), stated_(root_), times_(read_times(root_)) {
    if (times_.empty() || !stated_.problem().evolution)
      fail_file("{}: the file is damaged: /times does not fit /problem", file);
    for (std::size_t index = 0; index < times_.size(); ++index) functions_.push_back(open_time_function(root_, index));
  }

  /// Does not communicate.
  void check_statements() {
    const hdf5::Group certificate = root_.group("certificate");
    for (std::size_t index = 0; index < times_.size(); ++index) check_time(times_[index], functions_[index]);
    const auto is_covered = [bound = certificate.number("error_upper")](const TimeRecord& record) {
      return record.error_upper <= bound;
    };
    if (!std::ranges::all_of(times_, is_covered))
      verdict_.faults.emplace_back("the bound is below that of a stored time");
    const TimeRecord& last = times_.back();
    if (!is_same_number(read_wide(certificate, "integral"), last.integral) ||
        !std::ranges::equal(read_quantities(root_), last.quantities, is_same_quantity))
      verdict_.faults.emplace_back("the integral or a quantity is not that of the last time");
    if (read_choice<StopReason>(certificate, "status") == StopReason::converged &&
        last.time != stated_.problem().evolution.value().until)
      verdict_.faults.emplace_back("it is called converged, but its last time is not that of --until");
  }

  /// Collective.
  void evolve_again(const Communicator& comm) {
    if (times_.back().time == 0) {
      verdict_.unchecked.emplace_back("the bound and the quantities, since the run has not left t = 0");
      return;
    }
    std::vector<Source> densities;
    comm.together([&] { densities = read_densities(); });
    // A bound may lie far below the tolerance, by luck or for a quantity, and aiming below it can take very long.
    const Settings coarse = second_settings(coarse_second_share);
    const Settings fine = second_settings(least_second_share);
    const EvolutionVerdict before = verdict_;
    compare_with_evolution(comm, densities, coarse);
    if (!has_doubt_ || !(fine.tolerance < coarse.tolerance)) return;
    // What has been refuted stays so, even if the finer evolution fails.
    const EvolutionVerdict first = std::exchange(verdict_, before);
    compare_with_evolution(comm, densities, fine);
    if (verdict_.faults.size() < first.faults.size()) verdict_ = first;
  }

  [[nodiscard]] const EvolutionVerdict& verdict() const { return verdict_; }

 private:
  /// Collective.
  void compare_with_evolution(const Communicator& comm, std::vector<Source> densities, const Settings& settings) {
    EvolutionSolver solver(comm, second_problem(), std::move(densities), settings);
    const auto is_on_tree = [&](const StoredFunction& function) {
      return function.children == solver.tree().children();
    };
    if (!std::ranges::all_of(functions_, is_on_tree))
      fail_file("{}: the tree of a function is not that of the stored problem and settings", root_.file());
    const Outcome outcome = solver.outcome(RunLoop(comm, {}).run(solver));
    for (std::size_t index = 0; index < times_.size(); ++index) {
      const TimeRecord& stated = times_[index];
      const auto second = std::ranges::find(outcome.times, stated.time, &Snapshot::time);
      if (second == outcome.times.end()) {
        verdict_.unchecked.push_back(
            fmt::format("t = {}, since the second evolution ended before it, with the status {}", stated.time,
                        name_of(outcome.reason)));
      } else {
        compare(stated, *second, solver.distance_to(functions_[index], stated.time));
      }
    }
  }

  void fault_at(const TimeRecord& record, const std::string& text) {
    verdict_.faults.push_back(fmt::format("at t = {}, {}", record.time, text));
  }

  void check_time(const TimeRecord& record, const StoredFunction& function) {
    const quadrature::Audit audit = quadrature::audit_integral(stated_.problem(), function, record.integral);
    for (const std::string& fault : audit.faults) fault_at(record, fault);
    verdict_.unchecked.insert(verdict_.unchecked.end(), audit.unchecked.begin(), audit.unchecked.end());
    if (!(record.error_upper >= 0)) fault_at(record, "the stated bound is negative or no number");
    for (std::size_t k = 0; k < record.quantities.size(); ++k) {
      const Quantity& quantity = record.quantities[k];
      const Interval deviation = quantity.deviation.value_or(Interval{});
      if (!is_ordered(quantity.interval.lower, quantity.interval.upper) ||
          !is_ordered(deviation.lower, deviation.upper))
        fault_at(record, fmt::format("the ends of quantity {} are no interval", k + 1));
    }
  }

  /// Of the quantities that are formulas, whose places it notes.
  std::vector<Source> read_densities() {
    std::vector<Source> densities;
    for (std::size_t k = 0; k < times_.back().quantities.size(); ++k) {
      if (std::optional<Source> density = stated_.density(times_.back().quantities[k].expression)) {
        densities.push_back(std::move(*density));
        density_places_.push_back(k);
      } else {
        verdict_.unchecked.push_back(fmt::format("quantity {}, since it is not stored as a formula", k + 1));
      }
    }
    return densities;
  }

  /// It ends where the run did, which a limit may have kept from --until.
  [[nodiscard]] Problem second_problem() const {
    Problem problem = stated_.problem();
    Evolution& evolution = problem.evolution.value();
    evolution.until = times_.back().time;
    evolution.times.clear();
    for (std::size_t index = 0; index + 1 < times_.size(); ++index) evolution.times.push_back(times_[index].time);
    return problem;
  }

  [[nodiscard]] Settings second_settings(double least_share) const {
    Settings settings = stated_.settings();
    double bound = 0;
    for (const TimeRecord& record : times_) bound = std::fmax(bound, record.error_upper);
    settings.tolerance = std::clamp(std::fmax(second_share * bound, least_share * settings.tolerance),
                                    finest_second_tolerance, coarsest_second_tolerance);
    settings.max_rank = settings.max_iterations = std::numeric_limits<int>::max();
    return settings;
  }

  void compare(const TimeRecord& stated, const Snapshot& second, std::optional<EvolutionSolver::Distance> distance) {
    if (!distance) return fault_at(stated, "its function does not live on the problem's box");
    verdict_.comparisons.push_back({stated.time, stated.error_upper, distance->least_error, second.error_upper});
    has_doubt_ |= !(distance->estimate + estimate_margin * second.error_estimate <= stated.error_upper);
    if (!(distance->least_error <= stated.error_upper))
      fault_at(stated, "the error of its function exceeds the stated bound");
    for (std::size_t k = 0; k < density_places_.size(); ++k) {
      const Quantity& quantity = stated.quantities[density_places_[k]];
      const Enclosure& found = second.quantities.at(k);
      const Scaled middle = (found.interval.lower + found.interval.upper) * 0.5;
      has_doubt_ |= !overlap(quantity.interval, {middle, middle});
      const bool indices_agree = !quantity.sobol || !found.sobol ||
                                 (std::ranges::equal(quantity.sobol->first, found.sobol->first, overlap) &&
                                  std::ranges::equal(quantity.sobol->total, found.sobol->total, overlap));
      if (!overlap(quantity.interval, found.interval) || !indices_agree ||
          (quantity.deviation && found.deviation && !overlap(*quantity.deviation, *found.deviation)))
        fault_at(stated,
                 fmt::format("the stated and the new interval of quantity {} are disjoint", density_places_[k] + 1));
    }
  }

  hdf5::Group root_;
  StatedProblem stated_;
  std::vector<TimeRecord> times_;
  std::vector<StoredFunction> functions_;
  std::vector<std::size_t> density_places_;
  EvolutionVerdict verdict_;
  bool has_doubt_ = false;  // a finer evolution might refute what the last one has not
};

}  // namespace

bool is_evolution_result(const Communicator& comm, const std::string& file) {
  bool has_times = false;
  comm.together([&] {
    const hdf5::Group root = hdf5::Group::open(file);
    require_format(root);
    has_times = root.has("times") || (root.has("problem") && root.group("problem").has_attribute("until"));
  });
  return comm.max(has_times ? 1 : 0) > 0;
}

EvolutionVerdict verify_evolution(const Communicator& comm, const std::string& file, Route route) {
  std::optional<EvolutionCheck> check;
  comm.together([&] { check.emplace(file); });
  if (route != Route::certificate) on_coordinator(comm, [&] { check->check_statements(); });
  if (route != Route::formulas) check->evolve_again(comm);
  return check->verdict();
}

}  // namespace htwave
