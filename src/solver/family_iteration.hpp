#pragma once

#include "engine/sweep.hpp"
#include "solver/eigen_iteration.hpp"

namespace htwave {

/// The iteration in which all eigenfunctions share one tensor: which members its family has, how finely it works, and
/// when it certifies. Those of a separable operator are products, and only their factors are refined.
class FamilyIteration final : public EigenIteration {
 public:
  /// Certifies a first family.
  explicit FamilyIteration(const EigenSetting& setting);

  [[nodiscard]] const Families& newest() const override { return state_.iterate; }
  [[nodiscard]] CertifiedStates result() const override;
  [[nodiscard]] std::optional<StopReason> stop_reason() const override;
  [[nodiscard]] bool is_cluster_too_large() const override;
  [[nodiscard]] StateRecord record() const override { return to_record(state_, history_); }
  void restore(StateRecord record) override;
  void advance() override;
  [[nodiscard]] bool has_uncertified_iterate() const override;
  void certify_newest() override;

 private:
  /// A copy of the state that an iteration works on.
  struct Draft {
    FamilyState state;
    EigenCertificate certificate;
  };

  [[nodiscard]] Families products(double accuracy) const;
  [[nodiscard]] Families first_family(Size size) const;
  /// Of the members, for a sweep.
  [[nodiscard]] Vector weights(const Vector& values, double tolerance) const;
  /// A sweep of a family, which is valid until the next one is made.
  [[nodiscard]] Sweep sweep_of(const CellTensor& family);
  /// How many members the next iterate has; `errors` estimates those of the values.
  [[nodiscard]] Size next_size(const Vector& values, const Vector& errors, int age) const;
  /// Certifies the functions, keeps them if they are better, and returns their width.
  double offer(const Families& family, double tolerance, Draft& draft) const;
  void refine_products(Draft& draft) const;
  void sweep(Draft& draft, const Progress& progress);

  const Operator& op_;
  Size count_;
  const Settings& settings_;
  const EigenCertifier& certifier_;
  Load no_load_;
  std::unique_ptr<const GalerkinSpace> space_;  // the last one, whose leaves the next may share
  FamilyState state_;
  std::optional<EigenCertificate> newest_;  // of the iterate, after a stop
};

}  // namespace htwave
