#pragma once

#include <memory>

#include "operator/residual.hpp"
#include "tensor/term_sum.hpp"

namespace htwave {

/// The Galerkin problem on a product index set, in the eigenvectors of each coordinate's T2. There the operator's
/// diagonal part is a sum of diagonal matrices, which an exponential sum inverts. All members are collective.
class GalerkinSpace {
 public:
  /// The index sets are the supports of `sets`; `accuracy` is relative. `op` must outlive the space.
  GalerkinSpace(const Operator& op, const HTensor& sets, double accuracy);
  /// Whether the constructor would make this space again.
  [[nodiscard]] bool is_for(const HTensor& sets, double accuracy) const;

  /// From wavelet coefficients, of which those outside the index sets are dropped.
  [[nodiscard]] HTensor enter(HTensor v) const;
  [[nodiscard]] BlockTensor enter(BlockTensor x) const;
  /// To wavelet coefficients.
  [[nodiscard]] HTensor leave(HTensor v) const;

  /// The eigenvalues, which define the energy norm of the diagonal part.
  [[nodiscard]] EnergyWeights energies() const;
  /// The lowest eigenvalue of the diagonal part.
  [[nodiscard]] double floor() const { return range_.lower; }
  /// The whole operator applied to v. The result refers to v.
  [[nodiscard]] BlockTensor apply(const HTensor& v) const;
  /// The inverse of the diagonal part applied to x, to a relative error, and then to a tolerance in energy.
  [[nodiscard]] Approximation invert_diagonal(const BlockTensor& x, double relative_error, double tolerance,
                                              Arithmetic arithmetic, int rank_limit = any_rank) const;

 private:
  struct Section {
    Support support;
    Vector eigenvalues;
    std::shared_ptr<const Eigenpairs> shape;
    Matrix derivative;  // T3 in the eigenvectors, if the coordinate is coupled
  };
  [[nodiscard]] TensorNode enter(int node, const TensorNode& leaf) const;

  const Operator* op_;
  double accuracy_;
  std::vector<Section> sections_;
  Spectrum range_;
};

}  // namespace htwave
