#pragma once

#include <optional>

#include "function/source_terms.hpp"
#include "operator/operator.hpp"

namespace htwave {

/// Functionals of one coordinate that form columns of a mode frame.
struct LoadColumns {
  Functional functional;
  Functionals on_grid;  ///< the same
  /// A change of the columns changes the load by at most its norm after multiplication by mixing'.
  Matrix mixing;
  bool meets_face = false;  ///< if so, that norm must be L2, since the other coordinates hold a point value
};

/// A tensor whose mode frames are functionals.
struct LoadPart {
  HTensor transfers;                             ///< its leaves have columns but no rows
  std::vector<std::vector<LoadColumns>> leaves;  ///< by node, on its owner
};

/// The right-hand side g of A u = g, divided by 2^exponent and by the box's volume.
struct Load {
  std::vector<LoadPart> parts;  ///< to be added; none if g cannot be told from zero
  std::int64_t exponent = 0;
  double error = 0;  ///< bounds g less the sum of the parts, in the dual of the reference's energy
  Rigour rigour = Rigour::enclosed;
  double size = 0;  ///< a crude bound on the sum of the parts, in the same norm

  /// Of all parts at a leaf.
  [[nodiscard]] Size columns(int node) const;
};

/// The integral against `source`, and that of the Neumann data of `sides`, which may be empty, over the faces.
/// The data are resolved to the relative `accuracy`; `option` names them in messages. The exponent is chosen to
/// make the norm moderate, unless it is given. Collective.
[[nodiscard]] Load make_load(const Operator& op, const Source& source, std::span<const Side> sides, double accuracy,
                             const std::string& option, std::optional<std::int64_t> exponent = {});

}  // namespace htwave
