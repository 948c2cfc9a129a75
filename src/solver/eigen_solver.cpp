#include "solver/eigen_solver.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "parallel/shared_stop.hpp"
#include "solver/eigen_parts.hpp"
#include "solver/family_iteration.hpp"
#include "solver/resources.hpp"
#include "space/eigenfunctions.hpp"

namespace htwave {

EigenSolver::EigenSolver(const Communicator& comm, Problem problem, int count, const Settings& settings,
                         Defaults defaults, const std::vector<StoredFunction>& guesses,
                         std::optional<double> second_floor)
    : parts_(std::make_unique<Parts>(comm, std::move(problem), count, settings, defaults, second_floor)) {
  parts_->start_iteration(guesses);
}

EigenSolver::~EigenSolver() = default;

const Tree& EigenSolver::tree() const { return *parts_->tree; }

int EigenSolver::dim() const { return tree().dim(); }

const Settings& EigenSolver::settings() const { return parts_->settings; }

const std::vector<Progress>& EigenSolver::history() const { return parts_->iteration->history(); }

StateRecord EigenSolver::record() const { return parts_->iteration->record(); }

// A run goes on as it began, and earlier releases kept all functions in one family.
void EigenSolver::restore(StateRecord record) {
  if (record.tensors.contains("iterate") && parts_->has_separate_states())
    parts_->iteration = std::make_unique<FamilyIteration>(parts_->setting());
  parts_->iteration->restore(std::move(record));
}

// Process groups meet seldom, so a request to stop is passed on between them.
std::optional<StopReason> EigenSolver::step(const std::function<bool()>& stop_requested) {
  EigenIteration& iteration = *parts_->iteration;
  if (const std::optional<StopReason> reason = iteration.stop_reason()) return reason;
  const auto advance = [&] { iteration.advance(); };
  if (!parts_->has_separate_states()) return limited_step(parts_->matrix_bytes, stop_requested, false, advance);
  SharedStop stop(tree().comm(), [&] { return stop_requested && stop_requested(); });
  const std::optional<StopReason> reason = limited_step(
      parts_->matrix_bytes, [&] { return stop.is_requested(); }, false, advance);
  stop.settle();
  return reason;
}

void EigenSolver::set_tolerance(double tolerance) {
  Settings& own = parts_->settings;
  own.absolute_tolerance *= tolerance / std::exchange(own.tolerance, tolerance);
}

Eigenvalue EigenSolver::lowest() const { return parts_->in_units(parts_->iteration->certificate().eigenvalues[0]); }

std::string EigenSolver::well_above_walls() const {
  const Operator& op = *parts_->op;
  const bool has_potential = parts_->is_confined() && parts_->settings.well.empty();
  const double highest = parts_->iteration->certificate().eigenvalues.back().value + op.shift();
  return has_potential ? parts_->search->well_above_walls(highest) : "";
}

std::string EigenSolver::Parts::limit_reached() const {
  const Size limit = eigen_cell_limit(has_separate_states() ? 1 : count);
  const std::vector<Vector> cells = tree->gather([&](int node) {
    Size most = 0;
    for (const Iterate& family : iteration->newest()) most = std::max(most, family->grids[node].cells());
    return Vector{static_cast<double>(most)};
  });
  for (int node = 0; node < tree->size(); ++node) {
    if (cells[node][0] >= static_cast<double>(limit))
      return fmt::format(", since coordinate {} has reached the limit of {} cells",
                         tree->number((*tree)[node].begin) + 1, limit);
  }
  return iteration->is_cluster_too_large() ? ", since a cluster of eigenvalues reaches too far beyond --count" : "";
}

std::string EigenSolver::obstacle() const {
  const EigenCertificate& certificate = parts_->iteration->certificate();
  const Allowances& allowances = certificate.allowances;
  if (!parts_->iteration->is_at_floor())
    return fmt::format("the iteration gains no more at the width {:.1e}{}", certificate.width, parts_->limit_reached());
  if (allowances.data() < allowances.total() / 2)
    return fmt::format("rounding keeps the width at {:.1e}", certificate.width);
  return fmt::format("{} cannot be resolved better, and adds {:.1e} to the width",
                     option_of(allowances.worst_coefficient()), certificate.noise);
}

bool EigenSolver::has_uncertified_iterate() const { return parts_->iteration->has_uncertified_iterate(); }

void EigenSolver::certify_newest() {
  const Limits limits(parts_->matrix_bytes, {});
  parts_->iteration->certify_newest();
}

}  // namespace htwave
