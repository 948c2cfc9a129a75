#pragma once

#include "operator/residual.hpp"
#include "tensor/scaled_terms.hpp"

namespace htwave {

/// The norm of S^-1 z for a residual z, wavelet tails included.
struct DualNorm {
  Residual residual;
  double value = 0;  ///< on the residual's support, to a few percent
  double lower = 0;
  double upper = 0;
  double noise = 0;                          ///< the part of `upper` that is owed to rounding and to the data
  Arithmetic arithmetic = Arithmetic::gram;  ///< one that resolves this residual
  std::vector<Vector> contractions{};        ///< squared, of S^-1 z, for each leaf on its owner; on request
};

/// What is known of the error of a function v.
struct Certificate {
  DualNorm dual;
  double lower = 1;  ///< enclosure of |u - v|_a / |u|_a
  double upper = 1;
  double absolute = 0;  ///< bounds |u - v|_a
  Spectrum energy{};    ///< encloses |u|_a^2
};

/// Bounds errors from the problem and the function alone. All members but load_norm are collective.
class Certifier {
 public:
  /// `op` and `load` must outlive the certifier.
  Certifier(const Operator& op, const Load& load);

  /// Encloses |S^-1 g|.
  [[nodiscard]] Spectrum load_norm() const { return load_norm_; }
  /// Encloses |u|_a^2 before anything is solved.
  [[nodiscard]] Spectrum initial_energy() const;

  /// `expected` is a guess at |S^-1 (T v - g)|; a poor one only costs time. The result refers to v.
  [[nodiscard]] Certificate certify(const HTensor& v, double expected, bool with_contractions = false) const;

 private:
  [[nodiscard]] DualNorm dual_norm(const HTensor& v, double expected, bool with_contractions) const;
  [[nodiscard]] DualNorm evaluate(const HTensor& v, double expected, bool with_contractions) const;
  [[nodiscard]] double gram_rounding(double norm) const;

  const Operator* op_;
  const Load* load_;
  Spectrum load_norm_{0, 0};
};

/// An allowance for rounding in S^-1 T v, relative to |S v|. It is an estimate. Collective.
[[nodiscard]] double relative_rounding(const Operator& op, const HTensor& v);
/// The finest wavelet level of v, or 0. Collective.
[[nodiscard]] int max_level(const HTensor& v);

}  // namespace htwave
