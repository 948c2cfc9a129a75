#include "specification/job_description.hpp"

#include <algorithm>

namespace htwave {
namespace {

constexpr double eigen_tolerance = 1e-6;

}  // namespace

std::optional<Goal> goal_named(std::string_view name) {
  const auto* found = std::ranges::find(goal_names, name);
  return found == goal_names.end() ? std::nullopt : std::optional(static_cast<Goal>(found - goal_names.begin()));
}

JobDescription default_job(Goal goal, FrontEnd front_end) {
  JobDescription job{.goal = goal};
  if (goal == Goal::eigen) {
    job.count = 1;
    job.texts.rhs = "0";
    job.settings.tolerance = eigen_tolerance;
  }
  // A program states its problem without texts, and gets exactly its settings.
  job.has_callables = front_end == FrontEnd::library;
  job.is_method_open = job.is_tree_open = job.is_order_open = front_end != FrontEnd::library;
  if (goal == Goal::evolve) {
    job.texts.rhs = "0";
    job.is_method_open = false;
  }
  if (front_end == FrontEnd::python || goal == Goal::evolve) job.settings.method = Method::galerkin;
  if (front_end == FrontEnd::command) job.output = "htwave.h5";
  return job;
}

}  // namespace htwave
