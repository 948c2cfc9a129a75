// In two or three coordinates, a tensor of high ranks has fewer entries than its Gram matrices have.
#pragma once

#include "tensor/block_tensor.hpp"

namespace htwave {

/// Whether direct_spectral_sum() applies, and takes less work than so many sweeps of Gram matrices. Collective.
[[nodiscard]] bool prefers_direct_sum(const BlockTensor& x, Size sweeps);

/// The sum over all entries of their squares, each divided by the sum of its indices' energies, or by `least` if that
/// is more. For a family it is a matrix. It is as accurate as orthogonalising. Collective.
[[nodiscard]] Matrix direct_spectral_sum(const BlockTensor& x, const std::vector<Vector>& energies, double least);

}  // namespace htwave
