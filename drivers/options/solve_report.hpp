#pragma once

#include <string>
#include <vector>

#include "api/job.hpp"
#include "io/summary.hpp"

namespace htwave {

/// An enclosure as "[lower, upper]", rounded outwards.
[[nodiscard]] std::string enclosure_text(const Interval& interval, int digits);

/// Its interval, and what the lower end rests on.
[[nodiscard]] std::string eigenvalue_text(const Eigenvalue& eigenvalue);

/// What `htwave solve` prints. Only the coordinator does, and output that cannot be written does not end the run.
class Report : public JobObserver {
 public:
  /// When `quiet`, only warnings are printed. Those of the input wait for the start, so that a refusal stands alone.
  Report(const Communicator& comm, bool quiet, std::vector<std::string> input_warnings = {})
      : prints_(comm.is_coordinator()), quiet_(quiet), input_warnings_(std::move(input_warnings)) {}

  void warn(const std::string& message) const override;
  void start(const RunRecord& run, int dim, const std::string& advice) const override;
  void progress(const Progress& row) const override;
  void finish(const Costs& costs, const Outcome& outcome, const Findings& findings) const override;
  void line(const std::string& text) const;

 protected:
  /// These are called on the coordinator.
  virtual void print_line(const std::string& text) const;
  virtual void print_warning(const std::string& message) const;
  virtual void timings(const Costs& costs) const;

 private:
  bool prints_;
  bool quiet_;
  std::vector<std::string> input_warnings_;
};

}  // namespace htwave
