#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "options/solve_report.hpp"

namespace htwave {

/// Keeps a report's pulse from a thread of its own, for the time that the run spends in single calls of LAPACK, HDF5 or
/// MPI. Where the address space is limited or no thread can be had, the run's own polls must do.
class Pacemaker {
 public:
  explicit Pacemaker(const Report& report);
  Pacemaker(const Pacemaker&) = delete;
  Pacemaker& operator=(const Pacemaker&) = delete;
  ~Pacemaker();

 private:
  std::mutex mutex_;
  std::condition_variable ended_;
  bool has_ended_ = false;
  std::thread thread_;
};

}  // namespace htwave
