#include "api/job_checkpoint.hpp"

#include <utility>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"

namespace htwave {

JobCheckpoint::Work JobCheckpoint::work() const {
  return {solver_.history().size(), sequel_.finished.size(),
          (adjoint_ ? adjoint_->history() : saved_adjoint_.history).size()};
}

void JobCheckpoint::restore(const std::filesystem::path& from) {
  Checkpoint saved = read_checkpoint(from, solver_.tree(), run_);
  solver_.restore(std::move(saved.state));
  sequel_ = std::move(saved.sequel);
  saved_adjoint_ = std::move(saved.adjoint);
  work_at_start_ = work();
  idle_runs_at_start_ = sequel_.idle_runs;
}

void JobCheckpoint::save() {
  const Activity activity("writing the checkpoint");
  const double start = now();
  try {
    const StateRecord running = adjoint_ ? adjoint_->record() : saved_adjoint_;
    write_checkpoint(path_, solver_.tree(), solver_.record(), run_, sequel_, &running);
  } catch (const Error& error) {
    fail_file("no checkpoint was saved after iteration {}, and any earlier one is kept: {}", solver_.history().size(),
              error.what());
  }
  saved_work_ = work();
  ++saves_;
  seconds_ += now() - start;
}

void JobCheckpoint::save_last(bool is_timed_out) {
  has_gained_ = work() != work_at_start_;
  const bool is_idle = is_timed_out && !has_gained_;
  sequel_.idle_runs = is_idle ? idle_runs_at_start_ + 1 : 0;
  if (is_wanted() && (saved_work_ != work() || is_idle)) save();
}

Adjoint& JobCheckpoint::start_quantity(const std::string& expression, std::unique_ptr<Adjoint> adjoint) {
  if (sequel_.running == expression) adjoint->restore(saved_adjoint_);
  saved_adjoint_ = {};
  sequel_.running = expression;
  adjoint_ = std::move(adjoint);
  return *adjoint_;
}

std::unique_ptr<Adjoint> JobCheckpoint::end_quantity() {
  sequel_.running.clear();
  return std::move(adjoint_);
}

}  // namespace htwave
