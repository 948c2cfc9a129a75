#pragma once

#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "api/job_observer.hpp"
#include "core/counters.hpp"
#include "core/watch.hpp"

namespace htwave {

/// An enclosure as "[lower, upper]", rounded outwards.
[[nodiscard]] std::string enclosure_text(const Interval& interval, int digits);

/// Its interval, and what the lower end rests on.
[[nodiscard]] std::string eigenvalue_text(const Eigenvalue& eigenvalue);

/// What a bound with first-order terms or time rests on.
[[nodiscard]] std::string proof_text(bool is_proven);
/// The rate at which the errors of an evolution may grow, rounded up.
[[nodiscard]] std::string growth_text(double rate);

/// What the command prints of a job. Only the coordinator does, and output that cannot be written does not end the run.
/// While it lives, it breaks any long silence; and a long table shows only some of its rows.
class Report : public JobObserver {
 public:
  /// When `quiet`, only warnings are printed.
  Report(const Communicator& comm, bool quiet);

  /// They wait for the start, so that a refusal stands alone.
  void set_input_warnings(std::vector<std::string> warnings) { input_warnings_ = std::move(warnings); }

  void warn(const std::string& message) const override;
  void start(const RunRecord& run, int dim, const std::string& advice) const override;
  void note(const std::string& text) const override;
  void progress(const Progress& row) const override;
  void finish(const RunRecord& run, const Costs& costs, const Outcome& outcome,
              const Findings& findings) const override;
  /// Whether this process prints more than warnings.
  [[nodiscard]] bool is_heard() const { return prints_ && !quiet_; }
  void line(const std::string& text) const;
  /// Prints what is overdue: a row that was held back, or what the run is doing. Any thread may call it.
  void pulse() const;

 protected:
  /// These are called on the coordinator.
  virtual void print_line(const std::string& text) const;
  virtual void print_warning(const std::string& message) const;
  virtual void timings(const Costs& costs) const;

 private:
  void release_row() const;
  void quantity_lines(const std::vector<Quantity>& quantities) const;
  /// The lines that say in which norm the error is, and what its bound rests on.
  void explain_bound(const RunRecord& run, const Outcome& outcome, const Findings& findings) const;

  bool prints_;
  bool quiet_;
  std::vector<std::string> input_warnings_;
  double start_ = now();

  mutable std::recursive_mutex mutex_;  // for what follows, and for printing
  mutable double last_line_ = start_;
  mutable int rows_ = 0;
  mutable bool has_slabs_ = false;  // the rows are those of an evolution
  mutable std::optional<std::string> held_row_;
  mutable std::string activity_ = Activity::current();
  Heartbeat heartbeat_;
};

}  // namespace htwave
