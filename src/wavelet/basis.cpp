#include "wavelet/basis.hpp"

#include <numbers>

#include "linalg/products.hpp"
#include "wavelet/construction.hpp"

namespace htwave {
namespace {

/// The L2 projection onto half as many parts.
Matrix coarsened(View rows) {
  Matrix result(rows.rows, rows.columns / 2);
  for (Size part = 0; part < rows.columns / order; ++part) {
    multiply(rows.column_range(part * order, order), legendre_maps().to_half[part % 2],
             result.view().column_range(part / 2 * order, order), 1, 1);
  }
  return result;
}

Shapes shapes_of(const Matrix& quarters) {
  const Matrix halves = coarsened(quarters);
  return {{coarsened(halves), halves, quarters}};
}

}  // namespace

Basis::Basis(bool lower_is_neumann, bool upper_is_neumann)
    : neumann_{lower_is_neumann, upper_is_neumann}, node_moments_(Wavelet::node_kinds, order + 1) {
  static const Multiwavelets functions = construct_multiwavelets();
  for (int coarsest = 0; coarsest < 2; ++coarsest) {
    const Matrix& values =
        coarsest == 1 ? functions.coarsest[lower_is_neumann ? 1 : 0][upper_is_neumann ? 1 : 0] : functions.on_cell;
    Matrix slopes = differentiate_rows(values);
    if (coarsest == 1 && lower_is_neumann && upper_is_neumann) scale(slopes.view().row_range(0, 1), 0);  // the constant
    stiffness_[coarsest] = squared_row_norms(slopes);
    shapes_[coarsest] = {shapes_of(values), shapes_of(slopes)};
  }
  const GaussRule rule(order);
  const Matrix projected = product(shapes_[0][0].at_depth[0], rule.project);
  for (Size kind = 0; kind < Wavelet::node_kinds; ++kind) {
    stiffness_[0][kind] *= 2;
    node_moments_(kind, 0) = 2 * dot(legendre_values(0), functions.on_cell.row(kind));
    for (Size m = 0; m < order; ++m) {
      for (Size i = 0; i < order; ++i) node_moments_(kind, m + 1) += projected(kind, i) * std::pow(rule.points[i], m);
    }
  }
}

const Basis& Basis::with_ends(bool lower_is_neumann, bool upper_is_neumann) {
  static const std::array<Basis, 4> all{Basis(false, false), Basis(false, true), Basis(true, false), Basis(true, true)};
  return all[(lower_is_neumann ? 2 : 0) + (upper_is_neumann ? 1 : 0)];
}

bool Basis::contains(const Wavelet& wavelet) const {
  if (wavelet.kind < 0 || wavelet.kind >= Wavelet::kinds || wavelet.level > deepest_level) return false;
  if (wavelet.level < 0) return wavelet.position == 0;
  const std::int64_t last = std::int64_t{1} << wavelet.level;
  if (!wavelet.at_node()) return wavelet.position < last;
  if (wavelet.position > 0 && wavelet.position < last) return true;
  return wavelet.position <= last && neumann_[wavelet.position == 0 ? 0 : 1] == (wavelet.kind < 2);
}

Basis::Parts Basis::parts(const Wavelet& wavelet) const {
  const Cell cell{std::max(wavelet.level, 0), wavelet.position};
  if (!wavelet.at_node()) return {{{{cell, wavelet.kind}}}, 1};
  Part right{cell, wavelet.kind};
  Part left{{cell.level, cell.position - 1}, Wavelet::kinds + wavelet.kind};
  if (cell.position > 0 && cell.position < std::int64_t{1} << cell.level) return {{left, right}, 2};
  left.factor = right.factor = std::numbers::sqrt2;
  return {{cell.position == 0 ? right : left}, 1};
}

double Basis::stiffness(const Wavelet& wavelet) const {
  return wavelet.level < 0 ? stiffness_[1][wavelet.kind] : std::ldexp(stiffness_[0][wavelet.kind], 2 * wavelet.level);
}

void Basis::append_group(const Cell& place, bool at_node, IndexSet& set) const {
  for (int kind = at_node ? 0 : Wavelet::node_kinds; kind < (at_node ? Wavelet::node_kinds : Wavelet::kinds); ++kind) {
    if (const Wavelet wavelet{place.level, place.position, kind}; contains(wavelet)) set.push_back(wavelet.index());
  }
}

IndexSet Basis::up_to(int level) const {
  IndexSet set;
  for (int j = -1; j < level; ++j) {
    for (std::int64_t position = 0; position <= (j < 0 ? 0 : std::int64_t{1} << j); ++position) {
      append_group({j, position}, true, set);
      append_group({j, position}, false, set);
    }
  }
  return set;
}

}  // namespace htwave
