// The pieces that make_load puts together. All functions are collective.
#pragma once

#include "operator/load.hpp"

namespace htwave {

/// 2^exponent times a part of a load. The error and the size are in the same unit.
struct ScaledPart {
  std::optional<LoadPart> part{};  ///< nothing if it cannot be told from zero
  std::int64_t exponent = 0;
  double error = 0;
  double size = 0;
  Rigour rigour = Rigour::enclosed;
  bool suits_wavelets = true;
};

/// The integral against a function in the bases of its singular vectors. @pre the lines' L2 products have no weight
[[nodiscard]] ScaledPart compressed_part(const Operator& op, ResolvedSource source);
/// The integral against a sum of terms, of which the compiler of tree operators makes a tensor without truncating it.
/// That takes any number of short products, sums over pairs, and weighted norms.
[[nodiscard]] ScaledPart compiled_part(const Operator& op, std::span<const Term> terms, double accuracy,
                                       std::string_view option);
/// The integral against a function as it is, on its own cells.
[[nodiscard]] ScaledPart stored_part(const Operator& op, const FunctionTensor& f);
/// With one block of columns at each leaf, whose mixing is the identity until `finish` has seen it.
[[nodiscard]] LoadPart part_of(const CellTensor& f, const std::function<void(int node, LoadColumns& block)>& finish);
/// The integrals of the sides' constant fluxes and of the other `fluxes`, over the faces that take them.
[[nodiscard]] ScaledPart face_part(const Operator& op, std::span<const Side> sides, std::span<const FaceFlux> fluxes,
                                   double accuracy);

/// Fits are relative to a function's largest value, which lies far above its mean if it is improbable. If a fit has
/// missed its `accuracy` for that reason, the one to try next. Does not communicate.
[[nodiscard]] std::optional<double> finer_accuracy(const Operator& op, double accuracy, double error, double size);

/// A continuous fit of Dirichlet data, in units of 2^exponent.
[[nodiscard]] std::optional<Lifting> lifting_of(const Operator& op, std::span<const Side> sides,
                                                std::span<const Term> terms, double accuracy, std::int64_t& exponent);
/// Minus the operator applied to a lifting.
[[nodiscard]] LoadPart lifted_part(const Operator& op, const Lifting& lifting);

}  // namespace htwave
