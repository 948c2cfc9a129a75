// Between knots a functional is a polynomial, which the wavelets annihilate. From the level of the two cells at a
// knot on, its wavelets see only a point mass and the jumps of the Taylor coefficients, and each of these shrinks
// by a fixed factor from level to level. So all that lies beyond a level is a geometric series.
#include "wavelet/expansion.hpp"

#include <algorithm>
#include <numeric>

#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr Size singularities = order + 1;  // the point mass, then the jumps
using Form = std::array<std::array<double, singularities>, singularities>;

/// The sums over the levels from 0 on and over some kinds of wavelet, as quadratic forms in the singularities.
struct TailForms {
  TailForms(const Basis& basis, const Cell& knot) {
    for (int kind = 0; kind < Wavelet::node_kinds; ++kind) {
      const Wavelet wavelet{knot.level, knot.position, kind};
      if (!basis.contains(wavelet)) continue;
      const auto moments = basis.node_moments().row(kind);
      const double factor = square(basis.parts(wavelet).begin()->factor);
      for (int m = 0; m < singularities; ++m) {
        for (int n = 0; n < singularities; ++n) {
          const double first_level = factor * moments[m] * moments[n];
          dual[m][n] += first_level / basis.stiffness({0, 0, kind}) / (1 - std::ldexp(1.0, -(m + n + 1)));
          if (m > 0 && n > 0) l2[m][n] += first_level / (1 - std::ldexp(1.0, -(m + n - 1)));
        }
      }
    }
  }
  Form l2{};
  Form dual{};
};

/// The wavelets at one knot, from a level on.
class Tail {
 public:
  Tail(const TailForms& forms, View jumps, int level) : forms_(forms), level_(level) {
    for (Size m = 0; m < singularities; ++m) {
      for (Size n = 0; n <= m; ++n) products_[m][n] = products_[n][m] = dot(jumps.row(m), jumps.row(n));
    }
  }

  [[nodiscard]] double squared_bound(Damping damping) const {
    double l2 = 0;
    double dual = 0;
    for (Size m = 1; m < singularities; ++m) {
      for (Size n = 1; n < singularities; ++n) {
        l2 += forms_.l2[m][n] * products_[m][n];
        dual += forms_.dual[m][n] * products_[m][n];
      }
    }
    if (damping.slope == 0) return std::abs(l2) / damping.offset;
    const double slope = std::ldexp(damping.slope, 2 * level_);
    const double regular = std::abs(dual) * damping.offset <= std::abs(l2) * slope ? std::abs(dual) / slope
                                                                                   : std::abs(l2) / damping.offset;
    return square(std::sqrt(regular) + std::sqrt(forms_.dual[0][0] * products_[0][0] / slope));
  }

  void descend() {
    ++level_;
    for (Size m = 0; m < singularities; ++m) {
      for (Size n = 0; n < singularities; ++n) products_[m][n] *= 2.0 / static_cast<double>(1 << (m + n));
    }
  }

 private:
  const TailForms& forms_;
  int level_;
  Form products_{};
};

}  // namespace

Expansion::Expansion(const Basis& basis, Functional functional)
    : basis_(&basis), functional_(std::move(functional)), mesh_{Cell{}} {
  for (const auto* part : {&functional_.plain, &functional_.flux}) {
    if (*part) mesh_ = mesh_.size() == 1 ? (*part)->mesh : common_refinement(mesh_, (*part)->mesh);
  }
  for (auto* part : {&functional_.plain, &functional_.flux}) {
    if (!*part) continue;
    if ((*part)->mesh != mesh_) *part = refined(**part, mesh_);
    columns_ = (*part)->columns();
    moments_.emplace_back(basis, **part, part == &functional_.flux ? 1 : 0);
  }
}

Matrix Expansion::rows(const IndexSet& set) {
  Matrix result(std::ssize(set), columns_);
  for (Moments& moments : moments_) moments.add_to(set, result.view());
  return result;
}

/// Knots count from 0 at the lower end. The level is that of the finer cell beside the knot.
Cell Expansion::knot(Size number) const {
  if (number == std::ssize(mesh_)) return {mesh_.back().level, mesh_.back().position + 1};
  const Cell& right = mesh_[number];
  if (number == 0 || right.level >= mesh_[number - 1].level) return right;
  return {mesh_[number - 1].level, mesh_[number - 1].position + 1};
}

/// For each knot the singularities of plain - flux', scaled to the knot's level.
Matrix Expansion::jumps() const {
  const LegendreMaps& maps = legendre_maps();
  Matrix result((std::ssize(mesh_) + 1) * singularities, columns_);
  Matrix density = Matrix::uninitialised(order, columns_);
  Matrix taylor = Matrix::uninitialised(order, order);
  for (Size i = 0; i < std::ssize(mesh_); ++i) {
    std::ranges::fill(density.values(), 0.0);
    if (functional_.plain) copy(functional_.plain->on(i), density.view());
    if (functional_.flux) accumulate(maps.derivative, functional_.flux->on(i), density.view(), -1 / mesh_[i].width());
    for (int end = 0; end < 2; ++end) {
      const int level = knot(i + end).level;
      const double ratio = std::ldexp(1.0, mesh_[i].level - level);
      const double factor = (end == 0 ? 1 : -1) * std::sqrt(ratio);
      const MutableView target = result.view().row_range((i + end) * singularities, singularities);
      double power = 1;
      for (Size m = 0; m < order; ++m, power *= ratio) {
        for (Size n = 0; n < order; ++n) taylor(m, n) = power * maps.taylor[end](m, n);
      }
      accumulate(taylor, density, target.row_range(1, order), factor);
      if (!functional_.flux) continue;
      accumulate(maps.taylor[end].view().row_range(0, 1), functional_.flux->on(i), target.row_range(0, 1),
                 -std::ldexp(factor, level));
    }
  }
  return result;
}

Expansion::Selection Expansion::select(View mixing, Damping damping, double tolerance) {
  const double budget = square(tolerance);
  const Size knots = std::ssize(mesh_) + 1;
  const Matrix mixed_jumps = product(jumps(), transpose(mixing));
  const std::array forms{TailForms(*basis_, {1, 0}), TailForms(*basis_, {1, 1}), TailForms(*basis_, {1, 2})};
  IndexSet candidates = wavelets_over(*basis_, moments_.front().rough_cells());
  double spent = 0;
  for (Size number = 0; number < knots; ++number) {
    Cell place = knot(number);
    Tail tail(forms[number == 0 ? 0 : (number < knots - 1 ? 1 : 2)],
              mixed_jumps.view().row_range(number * singularities, singularities), place.level);
    for (; place.level <= deepest_level && tail.squared_bound(damping) > budget / static_cast<double>(knots);
         place = place.half(0)) {
      basis_->append_group(place, true, candidates);
      tail.descend();
    }
    spent += tail.squared_bound(damping);
  }
  normalise(candidates);

  Vector costs = squared_row_norms(product(rows(candidates), transpose(mixing)));
  std::vector<std::pair<double, std::int64_t>> by_cost;
  for (Size i = 0; i < std::ssize(costs); ++i) {
    const double stiffness = basis_->stiffness(Wavelet::from_index(candidates[i]));
    by_cost.emplace_back(costs[i] / (damping.slope * stiffness + damping.offset), candidates[i]);
  }
  std::ranges::sort(by_cost);
  Selection selection;
  for (const auto& [cost, index] : by_cost) {
    if (selection.kept.empty() && spent + cost <= budget) {
      spent += cost;
    } else {
      selection.kept.push_back(index);
    }
  }
  normalise(selection.kept);
  selection.left_out = std::sqrt(spent);
  return selection;
}

}  // namespace htwave
