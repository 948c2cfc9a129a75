#pragma once

#include <memory>

#include "htwave/solver/settings.hpp"
#include "solver/certificate.hpp"
#include "solver/state.hpp"

namespace htwave {

/// What the methods work with.
struct Context {
  const Operator& op;
  const Load& load;
  const Certifier& certifier;
  const Settings& settings;
};

/// Does collective work that only improves a result, and gives it up if the memory limit is reached.
void as_far_as_memory_allows(const std::function<void()>& work);

/// One iteration. It reads the state as it was and collects the changes, so it can be abandoned at any point.
class Step {
 public:
  Step(const Context& context, const SolverState& before)
      : context_(context), before_(before), numbers_(before.numbers) {}

  [[nodiscard]] const SolverState& before() const { return before_; }
  [[nodiscard]] double& number(const std::string& name) { return numbers_.at(name); }
  [[nodiscard]] const HTensor& tensor(const std::string& name) const { return before_.tensors.at(name); }
  void set(const std::string& name, HTensor value) { tensors_[name] = std::move(value); }

  /// Certifies a function and keeps it if it is the best so far. The result refers to v.
  Certificate offer(const HTensor& v, double expected_residual, bool with_contractions = false);
  /// Whether a certificate is within this share of the tolerance.
  [[nodiscard]] bool meets(const Certificate& certificate, double share = 1) const {
    return certificate.upper <= share * context_.settings.tolerance;
  }
  /// Ends the solve with a function that meets the tolerance. With `reduce`, what it leaves of the tolerance is
  /// spent on near-optimal ranks and supports.
  void conclude(const HTensor& v, const Certificate& certificate, bool reduce);
  /// The norm of the residual at which a relative error of `tolerance` is certified.
  [[nodiscard]] double residual_for(double tolerance);
  /// Notes whether the method has made headway, and tightens `number("tightness")` if not.
  void judge(bool headway, bool rank_capped);
  /// Whether rounding may explain the residual of the function offered last.
  [[nodiscard]] bool near_rounding() const { return near_rounding_; }
  void describe_iterate(const HTensor& v);

  Progress progress;

  /// Applies the changes. Does not communicate.
  void commit(SolverState& state) &&;

 private:
  void describe_bounds(const Certificate& certificate);
  void keep(HTensor v, const Certificate& certificate);
  void keep_smallest(const HTensor& v, const Certificate& certificate);

  const Context& context_;
  const SolverState& before_;
  std::map<std::string, double> numbers_;
  std::map<std::string, HTensor> tensors_;
  bool near_rounding_ = false;
};

/// The iteration of one method.
class Scheme {
 public:
  virtual ~Scheme() = default;
  /// Adds the scheme's own entries to a new state.
  virtual void start(SolverState& state) const = 0;
  virtual void advance(Step& step) const = 0;
};

[[nodiscard]] std::unique_ptr<Scheme> paper_richardson(const Context& context);
[[nodiscard]] std::unique_ptr<Scheme> practical_richardson(const Context& context);
[[nodiscard]] std::unique_ptr<Scheme> galerkin(const Context& context);

/// The solution of T u = g for one load. All members are collective.
class Iteration {
 public:
  /// `op` and `settings` must outlive the iteration.
  Iteration(const Operator& op, Load load, const Settings& settings);
  Iteration(const Iteration&) = delete;
  Iteration& operator=(const Iteration&) = delete;

  [[nodiscard]] const Load& load() const { return load_; }
  [[nodiscard]] const Certifier& certifier() const { return certifier_; }
  /// Zero is the best function so far.
  [[nodiscard]] SolverState initial_state() const;
  /// Throws a file error unless the state has all that the method needs, in consistent shapes.
  void check(const SolverState& state) const;
  /// Fits a state that was reached under another tolerance or a higher limit on ranks to the present settings.
  void adapt(SolverState& state) const;
  /// Why no further iteration is due, if so. Does not communicate.
  [[nodiscard]] std::optional<StopReason> stop_reason(const SolverState& state) const;
  /// Leaves the state alone if it throws.
  void advance(SolverState& state) const;
  /// The largest contribution to the bound that no iteration removes. `load_option` names the load.
  [[nodiscard]] std::string obstacle(const SolverState& state, std::string_view load_option) const;

 private:
  [[nodiscard]] std::optional<StopReason> limit_reached(const SolverState& state) const;

  Load load_;
  Certifier certifier_;
  Context context_;
  std::unique_ptr<Scheme> scheme_;
};

}  // namespace htwave
