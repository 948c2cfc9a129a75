// Intervals for the lowest eigenvalues, from the operator and trial functions alone. See docs/eigenvalue-bounds.md.
#pragma once

#include "certify/eigen_floors.hpp"
#include "certify/family_matrices.hpp"

namespace htwave {

/// In the units of the operator, and without its shift.
struct EigenvalueBounds {
  double proven_lower = 0;
  double lower = 0;  ///< that is reported. If it is above the proven one, it assumes that no eigenvalue was missed
  double value = 0;  ///< the member's Rayleigh quotient
  double upper = 0;
  double radius = HUGE_VAL;  ///< around the value, which holds some eigenvalue

  [[nodiscard]] bool is_proven() const { return lower <= proven_lower; }
};

/// For a message or a checkpoint.
[[nodiscard]] Vector packed_bounds(std::span<const EigenvalueBounds> all);
[[nodiscard]] std::vector<EigenvalueBounds> unpacked_bounds(std::span<const double> numbers);

/// A width is relative to its value or, if the interval holds zero, to the largest value of all members.
struct EigenCertificate {
  std::vector<EigenvalueBounds> eigenvalues{};
  double relative_width = HUGE_VAL;  ///< the largest one
  double width = HUGE_VAL;           ///< the same, but against EigenAim::least_unit where that is larger
  double noise = 0;                  ///< the part of that which is owed to the data and to rounding
  double largest_value = 0;
  Vector quotients{};  ///< of all members, with the shift
  Vector masses{};     ///< the members' squared norms
  Allowances allowances{};

  /// Whether all lower ends are.
  [[nodiscard]] bool is_proven() const;
  /// Whether an upper end of `later` lies below a lower end of these, which shows that they missed an eigenvalue.
  [[nodiscard]] bool is_refuted_by(const EigenCertificate& later) const;
};

/// The number of increasing values below the gap to cut at: the first from `count` on that is nearly the widest.
[[nodiscard]] Size cut_of(const Vector& values, Size count);

/// So many separate functions beyond `count` are worth their work, since a higher cut lets all residuals be larger.
[[nodiscard]] Size spare_places(Size count);
/// The highest place at which these increasing values may be cut. A cluster takes it beyond the spare places.
[[nodiscard]] Size highest_cut(const Vector& values, Size count);

struct EigenAim {
  Size count = 1;
  double tolerance = 0;
  double least_unit = 0;       ///< the absolute tolerance over the relative one, in the operator's units
  bool follows_well = false;   ///< lower eigenvalues may belong to other wells, so floors say nothing
  bool prefers_proofs = true;  ///< a proven lower end that can be made sharp displaces a higher one that is assumed
};

/// All functions come in the order of their quotients, have about the norm 1, and are more than the aim's count.
/// No effort is spent on widths below `tolerance`. All members but the last four are collective.
class EigenCertifier {
 public:
  /// The operator and the floors must outlive this object.
  EigenCertifier(const Operator& op, const EigenFloors& floors, const EigenAim& aim)
      : op_(&op), floors_(&floors), aim_(aim) {}

  enum class Residuals { bound, skip };
  /// Without the residuals, the lower ends are only the floors.
  [[nodiscard]] EigenCertificate certify(FamilyList families, double tolerance,
                                         Residuals residuals = Residuals::bound) const;
  /// For functions that have been measured, of which `lowest` holds the first.
  [[nodiscard]] EigenCertificate certify(const MeasuredFamily& all, double tolerance, const CellTensor& lowest) const;

  /// The dual norms of residuals with which the widths are about `tolerance`, for one family or for several.
  [[nodiscard]] Vector wanted_residuals(const Vector& quotients, double tolerance, bool is_one_family) const;

  /// One whose lower ends are the highest that it finds, whether they are proven or not.
  [[nodiscard]] EigenCertifier without_preference_for_proofs() const {
    EigenCertifier other = *this;
    other.aim_.prefers_proofs = false;
    return other;
  }
  /// The values of `newer`, with the better of each end. @pre `earlier` is not refuted by it
  [[nodiscard]] EigenCertificate merged(EigenCertificate newer, const EigenCertificate& earlier) const;
  /// Of the functions that a width is relative to.
  [[nodiscard]] double unit_of(double quotient) const {
    return std::max(std::abs(quotient - op_->shift()), aim_.least_unit);
  }
  /// The number of functions that stand for the lowest eigenvalues.
  [[nodiscard]] Size top_cut(const Vector& quotients, bool is_one_family) const;

 private:
  /// `proven` is a cut with its floor, if that is to be used in place of the gap at `cut`.
  [[nodiscard]] Vector budget(const Vector& quotients, double tolerance, Size cut,
                              std::optional<std::pair<Size, double>> proven, bool is_one_family) const;
  [[nodiscard]] Vector floors(const Vector& quotients, double tolerance, const CellTensor* lowest) const;
  [[nodiscard]] std::vector<EigenvalueBounds> bounds(const TrialMatrices& trial, const Vector& floors,
                                                     double tolerance) const;
  /// Sets the widths, and returns what each is relative to.
  Vector set_widths(EigenCertificate& certificate) const;

  const Operator* op_;
  const EigenFloors* floors_;
  EigenAim aim_;
};

}  // namespace htwave
