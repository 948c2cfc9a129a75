// Intervals for the lowest eigenvalues, from the operator and a family of functions alone. See docs/eigenvalues.md.
#pragma once

#include "certify/allowances.hpp"
#include "certify/eigen_floors.hpp"

namespace htwave {

/// In the units of the operator, and without its shift.
struct EigenvalueBounds {
  double proven_lower = 0;
  double lower = 0;  ///< that is reported. If it is above the proven one, it assumes that no eigenvalue was missed
  double value = 0;  ///< the member's Rayleigh quotient
  double upper = 0;

  [[nodiscard]] bool is_proven() const { return lower <= proven_lower; }
};

struct EigenCertificate {
  std::vector<EigenvalueBounds> eigenvalues{};
  double width =
      HUGE_VAL;      ///< the largest one, relative to its value or, if it holds zero, to the largest of all members
  double noise = 0;  ///< the part of it that is owed to the data and to rounding
  Vector masses{};   ///< the members' squared norms
  Allowances allowances{};

  /// Whether all lower ends are.
  [[nodiscard]] bool is_proven() const;
};

/// The number of increasing values below the gap to cut at: the first from `count` on that is nearly the widest.
[[nodiscard]] Size cut_of(const Vector& values, Size count);

class EigenCertifier {
 public:
  /// The operator and the floors must outlive this object.
  EigenCertifier(const Operator& op, const EigenFloors& floors, Size count)
      : op_(&op), floors_(&floors), count_(count) {}

  /// The family has more than `count` members, of norm 1 and in the order of their quotients. No effort is spent on
  /// relative widths below `tolerance`. Collective.
  [[nodiscard]] EigenCertificate certify(const CellTensor& family, double tolerance) const;

  /// For members with these quotients, the dual norms of residuals with which the widths are about `tolerance`.
  /// Collective.
  [[nodiscard]] Vector wanted_residuals(const Vector& quotients, double tolerance) const;

 private:
  const Operator* op_;
  const EigenFloors* floors_;
  Size count_;
};

}  // namespace htwave
