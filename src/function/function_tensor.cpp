#include "function/function_tensor.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "space/projection.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

constexpr std::size_t terms_per_compression = 12;
constexpr double sampled_zero = 1e-12;  // of the terms' norms
constexpr double feature_width = 1e-6;  // of the side

/// An allowance for the rounding of fitting and adding terms, relative to the sum of their norms.
double rounding(const Tree& tree) { return 16 * std::numeric_limits<double>::epsilon() * std::sqrt(tree.size()); }

/// Changes the unit of the numbers, not the function.
void set_exponent(FunctionTensor& f, std::int64_t exponent) {
  const double factor = Scaled(1, f.exponent - exponent).value();
  f.tensor = scaled(std::move(f.tensor), factor);
  f.exponent = exponent;
}

}  // namespace

std::vector<Position> features_of(const Grid& grid, std::vector<Position> known) {
  std::vector<Position> places;
  for (Size first = 1, last = 1; first + 1 < grid.cells(); first = ++last) {
    const auto is_like_first = [&](Size cell) {
      return std::abs(std::log2(grid.width(cell) / grid.width(first))) < 0.5;
    };
    while (last + 2 < grid.cells() && is_like_first(last + 1)) ++last;
    const double neighbours = std::min(grid.width(first - 1), grid.width(last + 1));
    const auto next = std::ranges::lower_bound(known, grid.breaks[first]);
    const bool is_known = next != known.end() && *next <= grid.breaks[last + 1];
    if (grid.width(first) < feature_width && neighbours > 1.5 * grid.width(first) && !is_known)
      places.push_back(static_cast<double>((grid.breaks[first] + grid.breaks[last + 1]) / 2));
  }
  return with_breaks({std::move(known)}, places).breaks;
}

double normalise(FunctionTensor& f, Scaled factor) {
  f.tensor = scaled(orthogonalise(BlockTensor(f.tensor)), factor.mantissa());
  f.exponent += factor.exponent();
  f.error.size = f.error.size * abs(factor);
  const Scaled norm = orthogonal_norm(f.tensor);
  set_exponent(f, f.exponent + norm.exponent());
  return norm.mantissa();
}

void FunctionSum::add(FunctionTensor term) {
  error_ += std::exchange(term.error, {});
  const double norm = normalise(term);
  if (norm == 0) return;
  magnitude_ = magnitude_ + Scaled(norm, term.exponent);
  terms_.push_back(std::move(term));
  if (terms_.size() > terms_per_compression) compress();
}

void FunctionSum::compress() {
  const Tree& tree = *space_->tree;
  FunctionTensor total(tree);
  total.exponent = magnitude_.exponent();
  for (FunctionTensor& term : terms_) set_exponent(term, total.exponent);
  tree.each_leaf([&](int node, int) {
    Grid grid;
    Size count = 1;
    for (const FunctionTensor& term : terms_) {
      grid = with_breaks(grid, term.grids[node].breaks);
      count = std::max(count, term.terms(node));
      total.features[node] = with_breaks({total.features[node]}, term.features[node]).breaks;
    }
    for (FunctionTensor& term : terms_) {
      if (term.grids[node] != grid || term.terms(node) != count)
        term.set_leaf(node, projected(term.leaf(node), grid, count));
    }
    total.grids[node] = std::move(grid);
  });
  BlockTensor sum(terms_[0].tensor);
  for (std::size_t i = 1; i < terms_.size(); ++i) sum = std::move(sum) + BlockTensor(terms_[i].tensor);
  Hsvd whole = hsvd(orthogonalise(sum));

  const double tolerance = std::max(accuracy_ * orthogonal_norm(whole.tensor), rounding(tree) / 4);
  Truncation cut = recompress(std::move(whole), tolerance);
  total.tensor = std::move(cut.tensor);
  count_l2_error({cut.error, total.exponent});
  terms_.clear();
  terms_.push_back(std::move(total));
}

std::optional<FunctionTensor> FunctionSum::result() {
  if (terms_.empty()) return std::nullopt;
  compress();
  FunctionTensor& total = terms_[0];
  count_l2_error(rounding(*space_->tree) * magnitude_);
  // Black boxes have no symbols to cancel, so for them a sum near rounding level is taken to mean zero.
  const double norm = orthogonal_norm(orthogonalise(BlockTensor(total.tensor)));
  const bool black_boxes = error_.rigour == Rigour::sampled;
  if (norm <= (black_boxes ? sampled_zero + rounding(*space_->tree) * std::sqrt(space_->tree->size()) : 0)) {
    if (black_boxes) error_.size = 0;
    return std::nullopt;
  }
  normalise(total);
  return std::move(total);
}

}  // namespace htwave
