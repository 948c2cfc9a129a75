// The trial matrices of functions that lie in several families.
#pragma once

#include "certify/allowances.hpp"
#include "certify/lehmann.hpp"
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

/// The pairs i < j of single functions whose entries are worth computing: neighbours, and more where the ranks are low.
/// Does not communicate.
[[nodiscard]] std::vector<std::array<Size, 2>> wanted_pairs(const Operator& op, const Vector& quotients,
                                                            const std::vector<int>& ranks);

struct FamilyElements {
  Matrix mass;
  Matrix energy;
};
/// For each pair of families, between their members. Collective. @pre the pairs are sorted
[[nodiscard]] std::vector<FamilyElements> pair_elements(const Operator& op, const FamilyList& families,
                                                        std::span<const std::array<Size, 2>> pairs);

/// Sets the entries between the families, for all that have several members and for the wanted pairs. Collective.
void fill_pairs(const Operator& op, const FamilyList& families, TrialMatrices& trial);

}  // namespace htwave
