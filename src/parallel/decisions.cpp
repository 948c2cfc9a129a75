#include "parallel/decisions.hpp"

#include <optional>
#include <utility>

#include "core/contradiction.hpp"

namespace htwave {
namespace {

/// Each decision is its length, followed by its numbers.
struct DecisionLog {
  std::vector<double> written;
  std::optional<NumberReader> reader;  // on the processes that follow
};

thread_local DecisionLog* active_log = nullptr;

class LogScope {
 public:
  explicit LogScope(DecisionLog* log) : outer_(std::exchange(active_log, log)) {}
  LogScope(const LogScope&) = delete;
  LogScope& operator=(const LogScope&) = delete;
  ~LogScope() { active_log = outer_; }

 private:
  DecisionLog* outer_;
};

}  // namespace

std::span<const double> NumberReader::numbers(std::size_t count) {
  if (count > rest_.size()) contradiction("a process takes more steps in the set-up than the coordinator");
  return std::exchange(rest_, rest_.subspan(count)).first(count);
}

void deciding_once(const Communicator& comm, const std::function<void()>& work) {
  DecisionLog log;
  const LogScope scope(comm.size() > 1 ? &log : nullptr);
  comm.together([&] {
    if (comm.is_coordinator()) work();
  });
  if (comm.size() == 1) return;
  log.written = comm.broadcast(std::move(log.written));
  comm.together([&] {
    if (comm.is_coordinator()) return;
    log.reader.emplace(log.written);
    work();
    if (!log.reader->is_at_end()) contradiction("a process takes fewer steps in the set-up than the coordinator");
  });
}

std::vector<double> decided(const std::function<std::vector<double>()>& compute) {
  DecisionLog* log = active_log;
  if (log == nullptr) return compute();
  if (log->reader) {
    const std::span<const double> numbers = log->reader->numbers(log->reader->count());
    return {numbers.begin(), numbers.end()};
  }
  const LogScope inner(nullptr);
  std::vector<double> numbers = compute();
  log->written.push_back(static_cast<double>(numbers.size()));
  log->written.insert(log->written.end(), numbers.begin(), numbers.end());
  return numbers;
}

void require_agreement(const char* what, const std::function<std::array<double, 2>()>& interval) {
  if (active_log == nullptr) return;
  const auto [lower, upper] = interval();
  const std::vector<double> first = decided([ends = std::vector{lower, upper}] { return ends; });
  if (first.size() != 2 || first[0] > upper || first[1] < lower) contradiction("the processes disagree about {}", what);
}

}  // namespace htwave
