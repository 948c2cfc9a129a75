#pragma once

#include <optional>

#include "function/source_terms.hpp"
#include "operator/operator.hpp"

namespace htwave {

/// Functionals of one coordinate that form columns of a mode frame, and how their wavelet tail reaches S^-1:
/// dropping rows changes the tensor by at most their damped norm after multiplication by mixing'.
struct LeafColumns {
  Functional functional;
  Matrix mixing;
  Damping damping;
};

/// A tensor whose mode frames have infinitely many rows.
struct LoadPart {
  HTensor transfers;                             ///< its leaves are unused
  std::vector<std::vector<LeafColumns>> leaves;  ///< by node, on its owner
};

/// The right-hand side g of T u = g, divided by 2^exponent and by the box's volume.
struct Load {
  std::vector<LoadPart> parts;  ///< to be added; none if g cannot be told from zero
  std::int64_t exponent = 0;
  double error = 0;  ///< |S^-1 (g - the sum of the parts)| is at most this
  Rigour rigour = Rigour::enclosed;
};

/// The integral against `source`, and with `with_flux` that of the operator's Neumann data over the faces.
/// The data are resolved to the relative `accuracy`; `option` names them in messages. The exponent is chosen to
/// make the norm moderate, unless it is given. Collective.
[[nodiscard]] Load make_load(const Operator& op, const Source& source, bool with_flux, double accuracy,
                             const std::string& option, std::optional<std::int64_t> exponent = {});

}  // namespace htwave
