// The trial matrices of functions that lie in several families.
#pragma once

#include "certify/allowances.hpp"
#include "certify/lehmann.hpp"
#include "linalg/factorisations.hpp"
#include "space/families.hpp"

namespace htwave {

struct MeasuredFamily {
  TrialMatrices trial{};
  Allowances allowances{};
};

/// Sets a block of a symmetric matrix, and its mirror image.
void place_symmetrically(View block, Size row, Size column, Matrix& matrix);

/// The matrices of all members in turn. The entries between two families are left unknown. Does not communicate.
[[nodiscard]] MeasuredFamily joined_families(const Operator& op, std::span<const MeasuredFamily> families);

/// All i < j that are neighbours among so many functions. Does not communicate.
[[nodiscard]] std::vector<std::array<Size, 2>> neighbour_pairs(Size size);

struct FamilyElements {
  Matrix mass;
  Matrix energy;
};
/// For each pair of families, between their members. Collective. @pre the pairs are sorted
[[nodiscard]] std::vector<FamilyElements> pair_elements(const Operator& op, const FamilyList& families,
                                                        std::span<const std::array<Size, 2>> pairs);

/// The lowest `count` Ritz pairs among the members of all families, or fewer. Combinations whose mass is below
/// `least_share` of the largest are left out. Collective, and the same on all processes.
[[nodiscard]] Eigenpairs ritz_pairs_among(const Operator& op, const FamilyList& families, double least_share,
                                          Size count);

/// Sets the entries between the families, as far as tests may use them. Collective.
void fill_pairs(const Operator& op, const FamilyList& families, TrialMatrices& trial);

}  // namespace htwave
