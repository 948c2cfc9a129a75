#include "api/verification.hpp"

#include <algorithm>

#include "api/stated_problem.hpp"
#include "core/fail.hpp"
#include "io/findings.hpp"
#include "io/node_stream.hpp"
#include "io/run_record.hpp"
#include "io/stored_states.hpp"
#include "solver/eigen_solver.hpp"

namespace htwave {
namespace {

/// Two computations of a bound may choose different grids and exponential sums.
constexpr double slack = 1.05;
/// Also the amount by which two bounds that consist of rounding allowances may differ.
constexpr double finest_tolerance = 1e-12;

double admitted_bound(const ErrorBounds& stated) { return slack * stated.upper + finest_tolerance; }

/// What a result file claims.
struct Statement {
  Problem problem;
  Settings settings;
  StoredStates states;
  ErrorBounds bounds;
  std::vector<Eigenvalue> eigenvalues;
  Vector radii;

  [[nodiscard]] const StoredFunction& function() const { return states.families[0]; }
};

Statement read_statement(const hdf5::Group& root) {
  const StatedProblem stated(root);
  const hdf5::Group certificate = root.group("certificate");
  return {stated.problem(),         stated.settings(),
          open_stored_states(root), {certificate.number("error_lower"), certificate.number("error_upper")},
          read_eigenvalues(root),   read_radii(root)};
}

std::optional<ErrorBounds> recompute(const Communicator& comm, const Statement& stated, const std::string& file) {
  const Solver solver(comm, stated.problem, stated.settings);
  if (stated.function().children != solver.tree().children()) {
    fail_file("{}: the tree of /solution is not that of the stored problem and settings", file);
  }
  return solver.verify(stated.function(), admitted_bound(stated.bounds));
}

Verdict verify_eigenvalues(const Communicator& comm, const Statement& stated) {
  const EigenSolver solver(comm, stated.problem, static_cast<int>(stated.eigenvalues.size()), stated.settings);
  const EigenSolver::Recomputed found = solver.verify(stated.states, stated.eigenvalues, stated.radii);
  return {stated.bounds, {}, found.fault, stated.eigenvalues, found.eigenvalues};
}

Verdict verify_by_certificate(const Communicator& comm, Statement stated, const std::string& file) {
  if (!stated.eigenvalues.empty()) return verify_eigenvalues(comm, stated);
  Verdict verdict{stated.bounds, recompute(comm, stated, file), {}};
  // A restart may have loosened the tolerance; then the data must be resolved as finely as the bound needs.
  if (verdict.recomputed && !(verdict.recomputed->upper <= admitted_bound(stated.bounds)) && stated.bounds.upper > 0 &&
      stated.bounds.upper < stated.settings.tolerance / 10) {
    stated.settings.tolerance = std::max(finest_tolerance, stated.bounds.upper);
    verdict.recomputed = recompute(comm, stated, file);
  }
  if (!verdict.recomputed) {
    verdict.fault = "its function does not live on the problem's box";
  } else if (!(verdict.recomputed->upper <= admitted_bound(stated.bounds))) {
    verdict.fault = verdict.recomputed->has_jumps ? "its function jumps, as no combination of basis functions does"
                                                  : "the recomputed upper bound exceeds the stated one";
  } else if (!(stated.bounds.lower <= verdict.recomputed->upper)) {
    verdict.fault = "the stated lower bound exceeds the recomputed upper one";
  }
  return verdict;
}

/// Does not communicate.
quadrature::Audit audit_by_formulas(const Statement& stated, const std::string& file) {
  const hdf5::Group root = hdf5::Group::open(file);
  const hdf5::Group certificate = root.group("certificate");
  quadrature::Claims claims{
      .function = stated.function(),
      .tolerance = stated.settings.tolerance,
      .error = admitted_bound(stated.bounds),
      .norm_shift = certificate.has_attribute("norm_shift") ? certificate.number("norm_shift") : 0,
      .energy = {read_wide(certificate, "energy_lower"), read_wide(certificate, "energy_upper")},
      .integral = read_wide(certificate, "integral"),
      .eigenvalues = stated.eigenvalues,
      .further_families = {stated.states.families.begin() + 1, stated.states.families.end()},
      .follows_well = !stated.settings.well.empty()};
  StatedProblem source(root);
  std::vector<std::string> unread;
  int number = 0;
  for (const Quantity& quantity : read_quantities(root)) {
    const std::string name = fmt::format("quantity {}", ++number);
    if (quantity.is_on_face()) {
      unread.push_back(name + ", since it lies on a face");
    } else if (const std::optional<Source> density = source.density(quantity.expression)) {
      claims.quantities.push_back({name, density->terms, quantity.interval});
    } else {
      unread.push_back(name + ", since it is not stored as a formula");
    }
  }
  quadrature::Audit audit = quadrature::audit(stated.problem, claims);
  audit.unchecked.insert(audit.unchecked.end(), unread.begin(), unread.end());
  if (!(0 <= stated.bounds.lower && stated.bounds.lower <= stated.bounds.upper))
    audit.faults.emplace_back("the stated bounds of the error are no interval");
  return audit;
}

}  // namespace

Verdict verify_result(const Communicator& comm, const std::string& file, Route route) {
  Statement stated;
  comm.together([&] {
    const hdf5::Group root = hdf5::Group::open(file);
    require_format(root);
    stated = read_statement(root);
    if (stated.function().distributions != stated.problem.distributions)
      fail_file("{}: the distributions of /solution are not those of the stored problem", file);
  });
  Verdict verdict = route == Route::formulas ? Verdict{stated.bounds, {}, {}, stated.eigenvalues}
                                             : verify_by_certificate(comm, stated, file);
  if (route == Route::certificate) return verdict;
  on_coordinator(comm, [&] { verdict.audit = audit_by_formulas(stated, file); });
  const std::string fault =
      comm.broadcast(verdict.audit && !verdict.audit->faults.empty() ? verdict.audit->faults.front() : "");
  if (!verdict.fault && !fault.empty()) verdict.fault = fault;
  return verdict;
}

}  // namespace htwave
