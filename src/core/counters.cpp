#include "core/counters.hpp"

#include <chrono>

namespace htwave {
namespace {

thread_local Phase current_phase = Phase::other;
thread_local double phase_start = now();

void switch_phase(Phase next) {
  const double time = now();
  counters().seconds[static_cast<std::size_t>(current_phase)] += time - phase_start;
  current_phase = next;
  phase_start = time;
}

}  // namespace

Counters& counters() {
  static thread_local Counters instance;
  return instance;
}

void reset_counters() {
  counters() = {};
  phase_start = now();
}

double now() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }

PhaseTimer::PhaseTimer(Phase phase) : outer_(current_phase) { switch_phase(phase); }

PhaseTimer::~PhaseTimer() { switch_phase(outer_); }

}  // namespace htwave
