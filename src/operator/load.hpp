#pragma once

#include <optional>

#include "function/source_terms.hpp"
#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// Functionals of one coordinate that form columns of a mode frame.
struct LoadColumns {
  Functional functional{};  ///< on dyadic cells, if they have that form
  Functionals on_grid;
  /// A change of the columns changes the load by at most its norm after multiplication by mixing'.
  Matrix mixing;
  bool meets_face = false;        ///< if so, that norm must be L2, since the other coordinates hold a point value
  bool is_image = false;          ///< they are the operator applied to a lifting
  std::vector<Position> jumps{};  ///< as far as they are breaks

  [[nodiscard]] bool is_dyadic() const { return functional.plain.has_value(); }
};

/// A tensor whose mode frames are functionals.
struct LoadPart {
  HTensor transfers;                             ///< its leaves have columns but no rows
  std::vector<std::vector<LoadColumns>> leaves;  ///< by node, on its owner
};

/// A continuous function that meets the Dirichlet data, in the units of the solution. It does not vanish on the faces,
/// so its *wide norm* is that of the reference plus Operator::value_weight(). Errors of a solution with a lifting are
/// in the *shifted norm*, that of the operator plus `shift`. See "Dirichlet data" in docs/bound.md.
struct Lifting {
  CellTensor function;
  double error = 0;  ///< bounds its distance from one that meets the data exactly, in the wide norm
  double l2_error = 0;
  double size = 0;  ///< a crude bound on its wide norm
  Rigour rigour = Rigour::enclosed;
  double shift = 0;
  double stretch = 1;  ///< bounds the shifted norm over the energy norm, for functions that vanish on the faces
  double roots = 1;    ///< bounds the shifted norm over the wide one

  [[nodiscard]] double shifted_error() const { return roots * error; }
};

/// The right-hand side g of A u = g, divided by 2^exponent and by the box's volume.
struct Load {
  std::vector<LoadPart> parts;  ///< to be added; none if g cannot be told from zero
  std::int64_t exponent = 0;
  double error = 0;  ///< bounds g less the sum of the parts, in the dual of the reference's energy
  Rigour rigour = Rigour::enclosed;
  double size = 0;  ///< a crude bound on the sum of the parts, in the same norm

  /// If there is one, the solution is this plus that for the parts, one of which is minus its image.
  std::optional<Lifting> lifting{};
  bool is_dyadic = true;  ///< all columns are

  /// By how much an error in the energy norm grows in the norm that is reported.
  [[nodiscard]] double stretch() const { return lifting ? lifting->stretch : 1; }
  /// Of all parts at a leaf.
  [[nodiscard]] Size columns(int node) const;
};

/// Wavelets need dyadic cells, on which a stored function with other breaks must be sampled. Elements take it as it is.
enum class LoadUse { elements, wavelets };

/// The load of a right-hand side, with the problem's fluxes and Dirichlet data. The data are resolved to the relative
/// `accuracy`. The exponent is chosen to make the norm moderate, unless it is given. For a singular operator, data that
/// do not balance are refused. Collective.
[[nodiscard]] Load make_load(const Operator& op, const Problem& problem, const Source& rhs, double accuracy,
                             std::optional<std::int64_t> exponent = {}, LoadUse use = LoadUse::elements);

/// The integral against a density; for a singular operator, against the density less its mean. With `meets_lifting`,
/// its error also holds for test functions that do not vanish on the Dirichlet faces. Collective.
[[nodiscard]] Load make_density(const Operator& op, const Source& density, double accuracy, bool meets_lifting = false);

}  // namespace htwave
