// The problem that a result file states, made again from its texts. Nothing here communicates.
#pragma once

#include <optional>
#include <string>

#include "io/run_record.hpp"

namespace htwave {

class StatedProblem {
 public:
  /// Throws a file error if no problem is stored, and an input error if it is invalid.
  explicit StatedProblem(const hdf5::Group& root);

  /// With the norm's weight that the solver chose, if it did.
  [[nodiscard]] const Problem& problem() const { return problem_; }
  /// Those of the run, for Galerkin's method and without its limit on memory, which was meant for its processes.
  [[nodiscard]] const Settings& settings() const { return settings_; }
  /// The density of a quantity. Nothing if the expression is only the name of a callable.
  [[nodiscard]] std::optional<Source> density(const std::string& expression);

 private:
  Definitions definitions_;
  Problem problem_;
  Settings settings_;
};

}  // namespace htwave
