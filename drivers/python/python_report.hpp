#pragma once

#include <string>
#include <utility>
#include <vector>

#include "options/solve_report.hpp"
#include "python/keywords.hpp"

namespace htwave {

/// Prints through Python, and leaves the warnings to the caller, since raising one here would strand other processes.
class PythonReport final : public Report {
 public:
  PythonReport(const Communicator& comm, bool quiet, std::vector<std::string>& warnings, Raised raised)
      : Report(comm, quiet), warnings_(warnings), raised_(std::move(raised)) {}

 private:
  void print_line(const std::string& text) const override {
    const PythonScope python;
    try {
      pybind11::print(by_keyword(text), pybind11::arg("flush") = true);
    } catch (const pybind11::error_already_set& error) {
      if (error.matches(PyExc_KeyboardInterrupt)) *raised_ = std::current_exception();
    }
  }
  void print_warning(const std::string& message) const override { warnings_.push_back(message); }
  void timings(const Costs&) const override {}

  std::vector<std::string>& warnings_;
  Raised raised_;
};

}  // namespace htwave
