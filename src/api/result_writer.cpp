#include "api/result_writer.hpp"

#include <fmt/format.h>

#include "core/watch.hpp"
#include "io/atomic_file.hpp"

namespace htwave {

bool ResultWriter::replaces(const FunctionInput& input) const {
  return !input.path.empty() && resolved(input.path) == resolved(job_.output);
}

std::filesystem::path ResultWriter::unfinished_path() const {
  std::filesystem::path path = job_.output;
  const bool is_input = replaces(job_.rhs_file) || replaces(job_.initial_file);
  if (comm_.max(is_input ? 1 : 0) > 0) path.replace_extension(".unfinished" + path.extension().string());
  return path;
}

void ResultWriter::write_early(const MainSolve& solver, const Outcome& outcome, const RunRecord& run,
                               const Findings& findings) {
  const Activity activity("writing the result");
  early_path_ = unfinished_path();
  write_result(early_path_, solver, outcome, run, findings);
}

void ResultWriter::write_final(const MainSolve& solver, const Outcome& outcome, const RunRecord& run,
                               const Findings& findings) const {
  if (job_.output.empty()) return;
  const std::filesystem::path path = outcome.reason == StopReason::converged ? job_.output : unfinished_path();
  if (path != job_.output) {
    report_.warn(fmt::format("{} is left as it is, since another try needs it as --{}; the result goes to {}",
                             job_.output.string(), replaces(job_.rhs_file) ? "rhs-file" : "initial-file",
                             path.string()));
  }
  write_result(path, solver, outcome, run, findings);
  std::error_code ignored;
  if (!early_path_.empty() && early_path_ != path && comm_.is_coordinator())
    std::filesystem::remove(early_path_, ignored);
}

}  // namespace htwave
