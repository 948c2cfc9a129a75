// Functions on the linear tree as every process holds them for a field: an array in space, and a chain of parameters.
#pragma once

#include "linalg/products.hpp"
#include "operator/load.hpp"
#include "operator/log_field.hpp"

namespace htwave {

/// One parameter. The core has a row for each pair of a function of the leaf and one of the later parameters.
struct ChainLink {
  Cellwise leaf;
  Matrix core;

  [[nodiscard]] Size later_rank() const { return core.rows() / leaf.columns(); }
};
/// The columns of its first core are functions of all parameters.
using ParameterChain = std::vector<ChainLink>;

/// Functions in space. The core has a row for each product of the frames' functions.
struct SpaceArray {
  std::vector<Cellwise> frames;
  Matrix core;
};

/// For each component, the sum of its functions times those of the chain.
struct RandomFunction {
  std::vector<SpaceArray> components;
  ParameterChain chain;
};

/// Applies a map to each index of an array's rows. The first index runs slowest.
[[nodiscard]] Matrix mapped_rows(const Matrix& array, std::span<const Operand> maps);
/// The same for one index, which comes after others with `before` values.
[[nodiscard]] Matrix mapped_index(const Matrix& array, Size before, Operand map);

/// The L2 products of two sets of functions, times one more function if it is given.
[[nodiscard]] Matrix cell_products(const Cellwise& f, const Cellwise& g, const Cellwise* weight = nullptr);
/// The products of a link's functions with all pairs of other functions, from those of its leaf and of what follows it.
[[nodiscard]] Matrix link_products(const ChainLink& link, View leaves, View later);
/// The means of the products of two chains' functions, under an envelope of the field if one is given.
[[nodiscard]] Matrix chain_products(const LogField& field, const ParameterChain& first, const ParameterChain& second,
                                    const LogField::Envelope* envelope = nullptr);
/// The function 1.
[[nodiscard]] ParameterChain unit_chain(const LogField& field);

// The rest is collective.

/// With one component.
[[nodiscard]] RandomFunction gathered(const Operator& op, const CellTensor& v);
/// The components are the plain parts and the fluxes of each coordinate's functionals. @pre the load has parts
[[nodiscard]] RandomFunction gathered(const Operator& op, const Load& load);
/// Drops what is below `accuracy` times the core's norm from the array, whose frames are orthonormal.
[[nodiscard]] CellTensor scattered(const Operator& op, const SpaceArray& array, const ParameterChain& chain,
                                   double accuracy, int rank_limit);
/// Of the coordinates in space, from grids by leaf.
[[nodiscard]] std::vector<Grid> space_grids(const Operator& op, const std::vector<Grid>& grids);

/// The constant stiffness of each line in space.
[[nodiscard]] Vector stiffnesses(const Operator& op);
/// Whether the lines have potentials or springs.
[[nodiscard]] bool has_order_zero(const Operator& op);
/// With the roots of the stiffnesses, so that its squared norm is the energy of the reference's diffusion.
[[nodiscard]] RandomFunction gradient_of(const Operator& op, const CellTensor& v);

/// The load without its lifting and that lifting's image. Does not communicate.
[[nodiscard]] Load without_lifting(Load load);

}  // namespace htwave
