#include "operator/function_tensor.hpp"

#include <algorithm>
#include <limits>

namespace htwave {
namespace {

constexpr std::size_t terms_per_compression = 12;

/// Changes the unit of the numbers, not the function.
void set_exponent(FunctionTensor& f, std::int64_t exponent) {
  const double factor = Scaled(1, f.exponent - exponent).value();
  f.tensor = scaled(std::move(f.tensor), factor);
  f.error *= factor;
  for (double& error : f.spike_errors) error *= factor;
  f.exponent = exponent;
}

}  // namespace

void FunctionTensor::set_leaf(int node, Piecewise functions) {
  Support rows = consecutive(functions.coefficients.rows());
  tensor[node] = {.values = std::move(functions.coefficients), .support = std::move(rows)};
  meshes[node] = std::move(functions.mesh);
}

double normalise(FunctionTensor& f, Scaled factor) {
  f.tensor = scaled(orthogonalise(BlockTensor(f.tensor)), factor.mantissa());
  f.exponent += factor.exponent();
  const Scaled norm = orthogonal_norm(f.tensor);
  set_exponent(f, f.exponent + norm.exponent());
  return norm.mantissa();
}

void FunctionSum::add(FunctionTensor term) {
  const double norm = normalise(term);
  if (norm == 0) return;
  magnitude_ = magnitude_ + Scaled(norm, term.exponent);
  terms_.push_back(std::move(term));
  if (terms_.size() > terms_per_compression) compress();
}

void FunctionSum::compress() {
  FunctionTensor total(*tree_);
  total.exponent = magnitude_.exponent();
  for (FunctionTensor& term : terms_) {
    set_exponent(term, total.exponent);
    total.error += term.error;
  }
  tree_->each_leaf([&](int node, int) {
    Mesh mesh = terms_[0].meshes[node];
    for (const FunctionTensor& term : terms_) mesh = common_refinement(mesh, term.meshes[node]);
    for (FunctionTensor& term : terms_) {
      term.set_leaf(node, refined(term.leaf(node), mesh));
      total.spike_errors[node] += term.spike_errors[node];
    }
    total.meshes[node] = std::move(mesh);
  });
  BlockTensor sum(terms_[0].tensor);
  for (std::size_t i = 1; i < terms_.size(); ++i) sum = std::move(sum) + BlockTensor(terms_[i].tensor);
  Hsvd whole = hsvd(orthogonalise(sum));
  const double rounding = 4 * std::numeric_limits<double>::epsilon() * std::sqrt(tree_->size());
  const double tolerance = std::max(accuracy_ * orthogonal_norm(whole.tensor), rounding);
  Truncation cut = recompress(std::move(whole), tolerance);
  total.tensor = std::move(cut.tensor);
  total.error += cut.error;
  terms_.clear();
  terms_.push_back(std::move(total));
}

std::optional<FunctionTensor> FunctionSum::result() {
  if (terms_.empty()) return std::nullopt;
  compress();
  FunctionTensor& total = terms_[0];
  const double noise = 1e-12 + 4 * std::numeric_limits<double>::epsilon() * tree_->size();
  if (orthogonal_norm(orthogonalise(BlockTensor(total.tensor))) <= noise) return std::nullopt;
  normalise(total);
  return std::move(total);
}

}  // namespace htwave
