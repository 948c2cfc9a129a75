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

/// What `htwave solve` prints. Only the coordinator does, and output that cannot be written does not end the run.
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
  void finish(const Costs& costs, const Outcome& outcome, const Findings& findings) const override;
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

  bool prints_;
  bool quiet_;
  std::vector<std::string> input_warnings_;
  double start_ = now();

  mutable std::recursive_mutex mutex_;  // for what follows, and for printing
  mutable double last_line_ = start_;
  mutable int rows_ = 0;
  mutable std::optional<std::string> held_row_;
  mutable std::string activity_ = Activity::current();
  Heartbeat heartbeat_;
};

}  // namespace htwave
