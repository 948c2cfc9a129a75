#include "api/advice.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "problem/distributions.hpp"

namespace htwave {
namespace {

/// Richardson's time grows like the dimension times the fourth power of the digits. From here on it takes seconds.
constexpr double long_richardson_run = 2500;
/// A first-order estimate of a larger change means nothing.
constexpr double largest_wall_effect = 0.5;
/// Within the last standard deviation. About a hundredth of it lies beyond the cut.
constexpr double largest_cut_weight = 1e-6;
constexpr std::size_t most_named_cuts = 3;

}  // namespace

std::string advise_on_method(const Solver& solver, const JobDescription& job, const JobObserver& report) {
  if (job.settings.method != Method::richardson) return "";
  if (solver.settings().method != Method::richardson) {
    if (solver.condition_number() > slow_condition)
      report.warn("using --method galerkin: with these coefficients galerkin is much faster than richardson");
    return "";
  }
  if (solver.condition_number() > slow_condition) {
    report.warn(
        fmt::format("--method richardson may need {:.0f} iterations for each digit with these coefficients; galerkin "
                    "is much faster",
                    solver.condition_number()));
    return "";
  }
  const double effort = solver.tree().dim() * std::pow(std::log10(job.settings.tolerance), 4);
  const bool is_long = solver.tree().dim() > 2 && effort > long_richardson_run;
  return is_long && job.is_method_open
             ? "--method galerkin is much faster than the default at this dimension and tolerance"
             : "";
}

std::string cut_note(std::span<const Distribution> distributions) {
  std::vector<Distribution> named;
  std::string list;
  for (const Distribution& own : distributions) {
    if (!is_cut(own) || std::ranges::count(named, own) > 0) continue;
    if (named.size() == most_named_cuts) {
      list += ", and so on";
      break;
    }
    const Side side = side_of(own);
    list += fmt::format("{}{} to [{:.6g}, {:.6g}]", named.empty() ? "" : ", ", text_of(own), side.lower, side.upper);
    named.push_back(own);
  }
  return list.empty() ? list : fmt::format("distributions are cut at {} standard deviations: {}", normal_cut, list);
}

std::string cut_warning(const CutWeight& weight, double tolerance) {
  if (!(weight.share > std::max(largest_cut_weight, tolerance * tolerance))) return "";
  if (weight.is_at_pole) {
    return fmt::format(
        "u varies so fast at an end of p{} that a share of {:.0e} of its mean square comes from the last cell, where "
        "the density is reshaped; the results may differ for the exact distribution",
        weight.parameter + 1, weight.share);
  }
  return fmt::format(
      "u grows so fast in p{} that a share of {:.0e} of its mean square lies within one standard deviation of the cut; "
      "the results hold for the cut distribution, and may differ for the whole one",
      weight.parameter + 1, weight.share);
}

std::string wall_warning(double effect) {
  return fmt::format(
      "an eigenfunction has weight at the walls: moving them out by 1% would lower its eigenvalue by {}; enlarge --box "
      "if it stands for all of space",
      effect < largest_wall_effect ? fmt::format("an estimated {:.1e} of itself", effect)
                                   : "much of its distance from zero, or more");
}

std::string hole_warning(const std::string& well) {
  return fmt::format(
      "some of the lowest states lean on the walls of --box, towards which the potential falls; for the states of the "
      "well inside, give --well {}",
      well);
}

std::string describe_stop(StopReason reason, const StopFacts& facts) {
  if (reason != StopReason::interrupted) {
    std::string option = name_of(reason);
    std::replace(option.begin(), option.end(), '_', '-');
    return fmt::format("--{} was reached before {}", option,
                       facts.was_solved ? "the quantities and points were found" : "--tol");
  }
  std::string stopped = fmt::format("stopped after iteration {}", facts.iterations);
  if (facts.finished_quantities > 0) stopped += fmt::format(" and {} of the quantities", facts.finished_quantities);
  if (facts.rough_quantities > 0)
    stopped +=
        fmt::format(", which leaves {} with a valid but wide interval",
                    facts.rough_quantities == 1 ? "a quantity" : fmt::format("{} quantities", facts.rough_quantities));
  if (!facts.has_checkpoint) return stopped + "; without --checkpoint the run cannot be continued";
  if (facts.has_gained) return stopped + "; continue with --restart auto";
  if (facts.idle_runs >= most_idle_runs)
    return fmt::format("{}; {} runs in a row got no further, so raise --max-walltime", stopped, facts.idle_runs);
  return stopped + "; this run began there, and needs more time to get further with --restart auto";
}

}  // namespace htwave
