#pragma once

#include "solver/scheme.hpp"

namespace htwave {

/// Does collective work that only improves a result, and gives it up if the memory limit is reached.
void as_far_as_memory_allows(const std::function<void()>& work);

/// One iteration. It works on a copy of the state, so it can be abandoned at any point. All members that take an
/// iterate are collective.
class Step {
 public:
  Step(const Context& context, const Scheme& scheme, SolverState before, const Progress& last)
      : state(std::move(before)), progress(last), context_(context), scheme_(scheme) {}

  template <class Own>
  [[nodiscard]] Own& own() {
    return std::get<Own>(state.method);
  }

  /// Certifies a function and keeps it if it is the best so far. `expected` is a guess at its residual's dual norm.
  Certificate offer(const Iterate& v, double expected, Sides sides = Sides::both);
  /// Makes it the best function, whatever its certificate.
  void impose(const Iterate& v, double expected);
  /// Whether a certificate is within this share of the tolerance.
  [[nodiscard]] bool meets(const Certificate& certificate, double share = 1) const {
    return certificate.upper <= share * context_.settings.tolerance;
  }
  /// The share of the tolerance within which a certificate ends the solve. For a coupled problem it leaves room for a
  /// truncation, whose bound is much sharper than that of the function itself.
  [[nodiscard]] double concluding_share() const;
  /// Ends the solve, and spends what a function leaves of the tolerance on near-optimal ranks and supports.
  /// `error` is about its relative bound; `certificate` is its own, if it has one.
  void conclude(const Truncate& truncate, double error, const Certificate* certificate);
  /// Notes whether the method has made headway, and tightens the state if not. A stall counts twice if rounding can
  /// explain it.
  void judge(bool headway, bool rank_capped, bool near_rounding);
  void describe_iterate(const CellTensor& v);

  SolverState state;
  Progress progress;

 private:
  void note(const Certificate& certificate);
  void keep(Iterate v, const Certificate& certificate);
  void keep_smallest(const Truncate& truncate, double error, const Certificate* whole);
  [[nodiscard]] bool compares() const;

  const Context& context_;
  const Scheme& scheme_;
};

}  // namespace htwave
