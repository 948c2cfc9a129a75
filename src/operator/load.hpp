#pragma once

#include <optional>

#include "basis/piecewise.hpp"
#include "function/source_terms.hpp"
#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// Functionals of one coordinate that form columns of a mode frame.
struct LoadColumns {
  Functional functional{};  ///< on dyadic cells, if the load was made for wavelets and suits them
  Functionals on_grid;
  /// A change of the columns changes the load by at most its norm after multiplication by mixing'.
  Matrix mixing;
  bool meets_face = false;        ///< if so, that norm must be L2, since the other coordinates hold a point value
  bool is_image = false;          ///< they are the operator applied to a lifting
  std::vector<Position> jumps{};  ///< as far as they are breaks
  /// The other coordinates are orthonormal in L2 beside `mixing`, so a coarser grid may stand in for theirs, and count
  /// what it loses.
  bool may_be_projected = false;
  std::vector<Position> features{};  ///< of such columns: jumps, kinks and poles, where a grid is best split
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
  double time_error = 0;  ///< on a slab, bounds the L2 norm of that distance's derivative in time, times its length
  double size = 0;        ///< a crude bound on its wide norm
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
  /// There is no lifting, no flux that varies, and no term that only the compiler of sums of products takes.
  bool suits_wavelets = true;
  bool is_certain = false;  ///< neither it nor its error depends on the parameters
  double dyadic_error = 0;  ///< bounds what the columns on dyadic cells miss of the parts, like `error`

  /// By how much an error in the energy norm grows in the norm that is reported.
  [[nodiscard]] double stretch() const { return lifting ? lifting->stretch : 1; }
  /// Of all parts at a leaf.
  [[nodiscard]] Size columns(int node) const;
};

/// Wavelets need a copy of the columns on dyadic cells. It steers their iteration, and no bound rests on it.
enum class LoadUse { elements, wavelets };

/// The load of a right-hand side, with the problem's fluxes and Dirichlet data. The data are resolved to the relative
/// `accuracy`. The exponent is chosen to make the norm moderate, unless it is given. For a singular operator, data that
/// do not balance are refused. Collective.
[[nodiscard]] Load make_load(const Operator& op, const Problem& problem, const Source& rhs, double accuracy,
                             std::optional<std::int64_t> exponent = {}, LoadUse use = LoadUse::wavelets);

/// The fluxes alone, on the faces that take them. It has no copy for wavelets. Collective.
[[nodiscard]] Load make_face_load(const Operator& op, std::span<const Side> sides, std::span<const FaceFlux> fluxes,
                                  double accuracy);

/// Test functions with the mean zero do not see a constant, so subtracting one adds no error. Returns the mean.
/// Collective.
double remove_mean(const Operator& op, Load& load);

/// Adds the integral against a function in the load's units, which has this error in L2. Collective.
void add_function(const Operator& op, const CellTensor& function, double error, Load& load);

/// The integral against a density; for a singular operator, against the density less its mean. With `meets_lifting`,
/// its error also holds for test functions that do not vanish on the Dirichlet faces. Collective.
[[nodiscard]] Load make_density(const Operator& op, const Source& density, double accuracy, bool meets_lifting = false);

}  // namespace htwave
