// What every process needs, and what processors of different types would compute differently, is computed once.
// Singular vectors and pivots are not unique, and a search may end elsewhere if a library rounds in another way.
#pragma once

#include <array>
#include <functional>
#include <span>
#include <vector>

#include "parallel/communicator.hpp"

namespace htwave {

/// Runs `work` on the coordinator and then on the others, which get the coordinator's results of decided().
/// `work` must not communicate. If it throws on any process, all throw. Collective.
void deciding_once(const Communicator& comm, const std::function<void()>& work);

/// The result of `compute`, which within deciding_once() only the coordinator calls. It must not change anything that
/// later decisions depend on.
[[nodiscard]] std::vector<double> decided(const std::function<std::vector<double>()>& compute);

/// Within deciding_once() on several processes, compares an interval that each computes with the coordinator's.
/// Throws an internal error, which names `what`, if they are disjoint.
void require_agreement(const char* what, const std::function<std::array<double, 2>()>& interval);

/// Takes the numbers of a decision from its front.
class NumberReader {
 public:
  explicit NumberReader(std::span<const double> numbers) : rest_(numbers) {}

  [[nodiscard]] double number() { return numbers(1)[0]; }
  [[nodiscard]] std::size_t count() { return static_cast<std::size_t>(number()); }
  [[nodiscard]] std::span<const double> numbers(std::size_t count);
  [[nodiscard]] bool is_at_end() const { return rest_.empty(); }

 private:
  std::span<const double> rest_;
};

}  // namespace htwave
