// The pieces that make_load puts together. All functions are collective.
#pragma once

#include "function/stored_term.hpp"
#include "operator/load.hpp"

namespace htwave {

/// 2^exponent times a part of a load. The error and the size are in the same unit.
struct ScaledPart {
  LoadPart part;
  std::int64_t exponent = 0;
  double error = 0;
  double size = 0;
  Rigour rigour = Rigour::enclosed;
};

/// The integral against a sum of terms, with each factor fitted on a grid of its own. Nothing if there are none.
[[nodiscard]] std::optional<ScaledPart> volume_part(const Operator& op, std::span<const Term> terms, double accuracy,
                                                    std::string_view option);
/// The integral against a function, on its own cells.
[[nodiscard]] ScaledPart stored_part(const Operator& op, const ScaledFunction& stored);
/// The integrals of the fluxes over the faces that take them.
[[nodiscard]] std::optional<ScaledPart> face_part(const Operator& op, std::span<const Side> sides,
                                                  std::span<const FaceFlux> fluxes, double accuracy);

/// A continuous fit of Dirichlet data, in units of 2^exponent.
[[nodiscard]] std::optional<Lifting> lifting_of(const Operator& op, std::span<const Side> sides,
                                                std::span<const Term> terms, double accuracy, std::int64_t& exponent);
/// Minus the operator applied to a lifting.
[[nodiscard]] LoadPart lifted_part(const Operator& op, const Lifting& lifting);

}  // namespace htwave
