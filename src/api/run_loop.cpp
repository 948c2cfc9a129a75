#include "api/run_loop.hpp"

#include <algorithm>
#include <utility>

#include "core/counters.hpp"
#include "core/watch.hpp"

namespace htwave {
namespace {

constexpr double max_growth = 3;          // of an iteration over the one before
constexpr double margin_share = 0.05;     // of the time left at the start
constexpr double max_margin = 60;         // seconds
constexpr double saves_in_margin = 3;     // a checkpoint and a result, both larger than the last
constexpr double closing_iterations = 2;  // what closing work is taken to cost
constexpr double closing_share = 0.3;     // of the time left at the start, at most
constexpr double least_patience = 0.5;    // seconds

}  // namespace

double predict_duration(std::span<const double> durations) {
  if (durations.empty()) return 0;
  const double last = durations.back();
  const double before = durations.size() > 1 ? durations[durations.size() - 2] : last;
  return before > 0 ? last * std::clamp(last / before, 1.0, max_growth) : last;
}

RunLoop::RunLoop(const Communicator& comm, RunControl control)
    : comm_(&comm),
      control_(std::move(control)),
      margin_(std::clamp(margin_share * (control_.deadline - now()), 0.0, max_margin)),
      last_save_end_(now()),
      longest_closing_(std::max(closing_share * (control_.deadline - now()), 0.0)) {}

bool RunLoop::must_stop() const { return now() > work_deadline_ || control_.stop_requested(); }

RunLimits RunLoop::closing_limits(double patience) {
  const auto is_over = [this, patience, start = now()] {
    const bool is_requested = control_.stop_requested();
    const bool is_late = now() > control_.deadline - std::max(margin_ / 2, longest_save_);
    if (!is_requested && !is_late) return false;
    if (!stop_met_) stop_met_ = now();
    return now() >= std::min(*stop_met_, start) + (is_late ? std::min(patience, least_patience) : patience);
  };
  return {.stop_requested = is_over, .resident_bytes = control_.resident_bytes};
}

RunLoop::Order RunLoop::decide() {
  const bool requested = comm_->max(control_.stop_requested() ? 1 : 0) > 0;
  const bool save = control_.save && !durations_.empty() && now() - last_save_end_ >= control_.save_every;
  const double closing = control_.has_closing_work && control_.has_closing_work()
                             ? std::min(closing_iterations * predict_duration(durations_), longest_closing_)
                             : 0;
  const double time_left = control_.deadline - std::max(margin_, saves_in_margin * longest_save_) - closing - now();
  const bool stop = requested || predict_duration(durations_) + (save ? longest_save_ : 0) > time_left;
  const Vector order = comm_->broadcast(Vector{save && !stop ? 1.0 : 0.0, stop ? 1.0 : 0.0, time_left});
  work_deadline_ = now() + order[2];
  return {order[0] != 0, order[1] != 0};
}

void RunLoop::save() {
  if (!control_.save) return;
  const double start = now();
  control_.save();
  last_save_end_ = now();
  longest_save_ = std::max(longest_save_, last_save_end_ - start);
}

StopReason RunLoop::run(Iterative& solver, const std::function<void(const Progress&)>& observe) {
  durations_.clear();
  while (true) {
    const Order order = decide();
    if (order.save) save();
    const double start = now();
    {
      const Watch watch({}, control_.resident_bytes);
      // Even to stop we ask the solver, which may have converged in the last iteration.
      if (const auto reason = solver.step([&] { return order.stop || must_stop(); })) return *reason;
    }
    durations_.push_back(now() - start);
    if (observe) observe(solver.history().back());
  }
}

}  // namespace htwave
