#pragma once

#include <string>
#include <vector>

#include "io/summary.hpp"

namespace htwave {

/// An enclosure as "[lower, upper]", rounded outwards.
[[nodiscard]] std::string enclosure_text(const Interval& interval, int digits);

/// What `htwave solve` prints. Only the coordinator does, and output that cannot be written does not end the run.
class Report {
 public:
  /// When `quiet`, only warnings are printed.
  Report(const Communicator& comm, bool quiet) : prints_(comm.is_coordinator()), quiet_(quiet) {}

  void warn(const std::string& message) const;
  void start(const RunRecord& run) const;
  void progress(const Progress& row) const;
  void timings(const Costs& costs) const;
  void outcome(const Outcome& outcome, const std::vector<Quantity>& quantities) const;
  void line(const std::string& text) const;

 private:
  bool prints_;
  bool quiet_;
};

}  // namespace htwave
