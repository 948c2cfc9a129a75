#pragma once

#include <string>

#include "io/costs.hpp"
#include "io/result_file.hpp"

namespace htwave {

/// Gets what a job has to say, on every process. By default it ignores that.
class JobObserver {
 public:
  virtual ~JobObserver() = default;
  virtual void warn(const std::string& /*message*/) const {}
  /// `advice` may be empty.
  virtual void start(const RunRecord&, int /*dim*/, const std::string& /*advice*/) const {}
  virtual void note(const std::string& /*text*/) const {}
  virtual void progress(const Progress&) const {}
  virtual void finish(const RunRecord&, const Costs&, const Outcome&, const Findings&) const {}
};

}  // namespace htwave
