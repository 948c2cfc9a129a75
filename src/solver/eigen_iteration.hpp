#pragma once

#include "certify/eigen_certificate.hpp"
#include "engine/sweep.hpp"
#include "htwave/solver/settings.hpp"
#include "solver/state.hpp"

namespace htwave {

/// The iteration for the lowest eigenvalues: which members its family has, how finely it works, and when it certifies.
/// All members but the accessors are collective.
class EigenIteration {
 public:
  /// Certifies a first family. `op`, `floors` and `settings` must outlive the iteration.
  EigenIteration(const Operator& op, const EigenFloors& floors, Size count, const Settings& settings);

  [[nodiscard]] const EigenState& state() const { return state_; }
  /// Of the best family.
  [[nodiscard]] const EigenCertificate& certificate() const { return certificate_; }
  [[nodiscard]] const std::vector<Progress>& history() const { return history_; }
  [[nodiscard]] std::optional<StopReason> stop_reason() const;
  /// Whether the family has all the spare members that it may have, since fewer showed no gap.
  [[nodiscard]] bool is_cluster_too_large() const;

  void restore(StateRecord record);
  /// If it throws, nothing has changed.
  void advance();
  /// Whether the iterate is newer than the best family.
  [[nodiscard]] bool has_uncertified_iterate() const;
  /// Makes it the best family if its intervals are better. If it throws, nothing has changed.
  void certify_newest();
  /// Whether rounding and the errors of the data are a telling part of the width.
  [[nodiscard]] bool is_at_floor() const;

 private:
  /// A copy of the state that an iteration works on.
  struct Draft {
    EigenState state;
    EigenCertificate certificate;
  };

  [[nodiscard]] Iterate first_family(Size size);
  /// Of the members, for a sweep.
  [[nodiscard]] Vector weights(const Vector& values, double tolerance) const;
  /// A sweep of a family, which is valid until the next one is made.
  [[nodiscard]] Sweep sweep_of(const CellTensor& family);
  /// The number of members to go on with; more than there are if they do not reach beyond a cluster.
  [[nodiscard]] Size next_size(const Vector& values, const Vector& errors, int age) const;
  void refine_products(Draft& draft) const;
  void sweep(Draft& draft, const Progress& progress);
  /// Returns the width.
  double offer(const Iterate& family, double tolerance, Draft& draft) const;

  const Operator& op_;
  Size count_;
  const Settings& settings_;
  EigenCertifier certifier_;
  const Load no_load_{};
  std::unique_ptr<const GalerkinSpace> space_;  // the last one, whose leaves the next may share
  EigenState state_;
  EigenCertificate certificate_;
  std::vector<Progress> history_;
};

}  // namespace htwave
