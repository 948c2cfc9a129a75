#include "certify/family_matrices.hpp"

#include <algorithm>
#include <map>

#include "linalg/pencil.hpp"
#include "operator/matrix_elements.hpp"

namespace htwave {
namespace {

constexpr std::size_t most_prepared_families = 160;  // whose leaves' images are held at once

}  // namespace

void place_symmetrically(View block, Size row, Size column, Matrix& matrix) {
  copy(block, matrix.view().block(row, column, block.rows, block.columns));
  if (row != column) copy(transposed(block), matrix.view().block(column, row, block.columns, block.rows));
}

// The errors of the fits are symmetric in the two functions, so they are at most the root of the product of the two
// families' own. Closing the jumps changes an entry by at most the mean of each one's allowance times the other's norm.
MeasuredFamily joined_families(const Operator& op, std::span<const MeasuredFamily> families) {
  if (families.size() == 1) return families[0];
  Size size = 0;
  double mass_error = 0;
  double jump_share = 0;
  for (const auto& [own, allowances] : families) {
    size += own.size();
    mass_error = std::max(mass_error, std::ranges::max(own.mass_errors));
    jump_share = std::max(
        jump_share, allowances.jumps / std::sqrt(op.equivalence().lower * std::ranges::min(diagonal(own.energy))));
  }
  const bool has_residuals = families[0].trial.residual.size() > 0;
  MeasuredFamily all{{Matrix(size, size), Matrix(size, size), Vector(size, mass_error)}};
  TrialMatrices& trial = all.trial;
  std::ranges::fill(trial.mass.values(), NAN);
  if (has_residuals) trial.residual = Matrix(size, size);
  for (Size family = 0; family < std::ssize(families); ++family) {
    const auto& [own, allowances] = families[family];
    const Size first = std::ssize(trial.families);
    place_symmetrically(own.mass, first, first, trial.mass);
    place_symmetrically(own.energy, first, first, trial.energy);
    if (has_residuals) place_symmetrically(own.residual, first, first, trial.residual);
    for (Size k = 0; k < own.size(); ++k) {
      trial.energy_errors.push_back(own.energy_errors[k] + jump_share * own.energy(k, k));
      trial.residual_errors.push_back(has_residuals ? own.residual_errors[k] : 0);
      trial.families.push_back(family);
    }
    if (allowances.total() >= all.allowances.total()) all.allowances = allowances;
  }
  return all;
}

std::vector<std::array<Size, 2>> neighbour_pairs(Size size) {
  std::vector<std::array<Size, 2>> pairs;
  for (Size i = 0; i < size; ++i) {
    for (Size j = i + 1; j < size && are_neighbours(size, i, j); ++j) pairs.push_back({i, j});
  }
  return pairs;
}

std::vector<FamilyElements> pair_elements(const Operator& op, const FamilyList& families,
                                          std::span<const std::array<Size, 2>> pairs) {
  std::vector<FamilyElements> found;
  while (found.size() < pairs.size()) {
    std::map<Size, Size> places;
    FamilyList prepared;
    std::size_t end = found.size();
    for (; end < pairs.size() && prepared.size() < most_prepared_families; ++end) {
      for (const Size family : pairs[end]) {
        if (places.try_emplace(family, std::ssize(prepared)).second) prepared.push_back(families[family]);
      }
    }
    const MatrixElements elements(op, std::move(prepared));
    for (const auto& [left, right] : pairs.subspan(found.size(), end - found.size())) {
      std::vector<Matrix> states = elements.between(places.at(left), places.at(right));
      found.push_back({std::move(states[op.mass_state()]), std::move(states[TreeOperator::complete_state])});
    }
  }
  return found;
}

Eigenpairs ritz_pairs_among(const Operator& op, const FamilyList& families, double least_share, Size count) {
  std::vector<Size> starts{0};
  std::vector<std::array<Size, 2>> pairs;
  for (Size i = 0; i < std::ssize(families); ++i) {
    for (Size j = i; j < std::ssize(families); ++j) pairs.push_back({i, j});
    starts.push_back(starts.back() + members(families[i]->tensor));
  }
  const std::vector<FamilyElements> found = pair_elements(op, families, pairs);
  const Communicator& comm = op.tree().comm();
  const Size size = starts.back();
  Vector numbers;
  comm.together([&] {
    if (!comm.is_coordinator()) return;
    Matrix mass(size, size);
    Matrix energy(size, size);
    for (std::size_t k = 0; k < pairs.size(); ++k) {
      place_symmetrically(found[k].mass, starts[pairs[k][0]], starts[pairs[k][1]], mass);
      place_symmetrically(found[k].energy, starts[pairs[k][0]], starts[pairs[k][1]], energy);
    }
    const Eigenpairs ritz = definite_eigenpairs(energy, mass, least_share);
    const Size kept = std::min(count, std::ssize(ritz.values));
    numbers.assign(ritz.values.begin(), ritz.values.begin() + kept);
    numbers.insert(numbers.end(), ritz.vectors.data(), ritz.vectors.data() + kept * size);
  });
  numbers = comm.broadcast(std::move(numbers));
  Eigenpairs ritz;
  comm.together([&] {
    const Size kept = std::ssize(numbers) / (size + 1);
    ritz = {{numbers.begin(), numbers.begin() + kept}, Matrix(View{numbers.data() + kept, kept, size, size})};
  });
  return ritz;
}

void fill_pairs(const Operator& op, const FamilyList& families, TrialMatrices& trial) {
  const std::vector<std::array<Size, 2>> pairs = neighbour_pairs(std::ssize(families));
  const auto start_of = [&](Size family) {
    return std::ranges::lower_bound(trial.families, family) - trial.families.begin();
  };
  const std::vector<FamilyElements> found = pair_elements(op, families, pairs);
  for (std::size_t k = 0; k < pairs.size(); ++k) {
    place_symmetrically(found[k].mass, start_of(pairs[k][0]), start_of(pairs[k][1]), trial.mass);
    place_symmetrically(found[k].energy, start_of(pairs[k][0]), start_of(pairs[k][1]), trial.energy);
  }
}

}  // namespace htwave
