// Seeded problems in two dimensions, and their forms by quadrature straight from the formulas. For one process.
#pragma once

#include <fmt/format.h>

#include <random>

#include "basis/legendre.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "specification/specification.hpp"
#include "support/tensors.hpp"

namespace htwave {

using PlaneFunction = std::function<double(double, double)>;

struct PlaneFormula {
  std::string text;
  PlaneFunction value;
};

/// The values of a function on the unit square, and those of its derivatives, at a product of Gauss points.
struct PlaneSamples {
  Matrix values;
  std::array<Matrix, 2> slopes;
};

class PlaneRule {
 public:
  PlaneRule() {
    constexpr int cells = 32;
    const GaussRule& rule = gauss_rule(8);
    for (int cell = 0; cell < cells; ++cell) {
      for (Size q = 0; q < 8; ++q) {
        points.push_back((cell + rule.points[q]) / cells);
        weights.push_back(rule.weights[q] / cells);
      }
    }
  }

  [[nodiscard]] PlaneSamples samples(const CellTensor& v) const {
    const TensorNode& root = v.tensor[0];
    const View core = root.values.view().reshaped(root.first_rank, root.second_rank);
    const auto of = [&](const Cellwise& first, const Cellwise& second) {
      return product(product(at_points(first), core), transpose(at_points(second)));
    };
    return {of(v.leaf(1), v.leaf(2)), {of(derivative(v.leaf(1)), v.leaf(2)), of(v.leaf(1), derivative(v.leaf(2)))}};
  }

  [[nodiscard]] double integral(const std::function<double(Size, Size)>& f) const {
    double sum = 0;
    for (Size i = 0; i < std::ssize(points); ++i) {
      for (Size j = 0; j < std::ssize(points); ++j) sum += weights[i] * weights[j] * f(i, j);
    }
    return sum;
  }

  Vector points;
  Vector weights;

 private:
  [[nodiscard]] Matrix at_points(const Cellwise& f) const {
    Matrix values(std::ssize(points), f.columns());
    for (Size q = 0; q < values.rows(); ++q) {
      const Size cell = std::ranges::upper_bound(f.grid.breaks, points[q]) - f.grid.breaks.begin() - 1;
      const double width = f.grid.width(cell);
      const Vector legendre = legendre_values(static_cast<double>(points[q] - f.grid.breaks[cell]) / width, f.terms);
      multiply(row_matrix(legendre), f.on(cell), values.view().row_range(q, 1), 1 / std::sqrt(width));
    }
    return values;
  }
};

/// On the unit square with Dirichlet faces. Each term is absent, plain or generic.
class PlaneProblem {
 public:
  explicit PlaneProblem(unsigned seed, const std::string& dirichlet = "", FormUse use = FormUse::solve)
      : random_(seed),
        conductivity(
            pick({{"", [](double, double) { return 1.0; }},
                  {"1+x1", [](double x, double) { return 1 + x; }},
                  {"exp(x1-x2)", [](double x, double y) { return std::exp(x - y); }},
                  {"2+sin(3*x1*x2)", [](double x, double y) { return 2 + std::sin(3 * x * y); }},
                  {"1+9*(x1<0.5)*(x2>0.25)", [](double x, double y) { return x < 0.5 && y > 0.25 ? 10. : 1.; }}})),
        interaction(pick({{"", [](double, double) { return 0.0; }},
                          {"10*x1*x2", [](double x, double y) { return 10 * x * y; }},
                          {"4*(x1-0.5)*(x2-0.5)", [](double x, double y) { return 4 * (x - 0.5) * (y - 0.5); }},
                          {"30*(x1-x2)^2", [](double x, double y) { return 30 * square(x - y); }}})),
        reaction(std::array{0.0, 0.0, 2.0, -1.0}.at(random_() % 4)),
        mixed(std::array{0.0, 0.0, -0.5, 0.25}.at(random_() % 4)),
        valid(stated(dirichlet)),
        op(tree, form_of(valid, 1e-9, use), 1e-10) {}

  /// In the operator's units.
  [[nodiscard]] double form(const PlaneSamples& u, const PlaneSamples& v) const {
    const double sum = rule.integral([&](Size i, Size j) {
      const double x = rule.points[i];
      const double y = rule.points[j];
      const auto pair = [&](int first, int second) { return u.slopes.at(first)(i, j) * v.slopes.at(second)(i, j); };
      return conductivity.value(x, y) * (pair(0, 0) + pair(1, 1) + mixed * (pair(0, 1) + pair(1, 0))) +
             (reaction + interaction.value(x, y)) * u.values(i, j) * v.values(i, j);
    });
    return Scaled(sum, -op.exponent()).value() + op.shift() * mass(u, v);
  }
  [[nodiscard]] double mass(const PlaneSamples& u, const PlaneSamples& v) const {
    return rule.integral([&](Size i, Size j) { return u.values(i, j) * v.values(i, j); });
  }

  /// Continuous, of rank 2, and zero on the faces if it `vanishes`. Smooth ones have the least energy.
  [[nodiscard]] CellTensor random_function(bool vanishes) {
    CellTensor v(decaying_tensor(tree, {0}, 2, random_()));
    const Grid grid = random_() % 2 == 0 ? Grid{{0, 1}} : Grid{{0, 0.25, 0.5, 1}};
    const Line line(Coefficient::constant(grid, 1), Coefficient::constant(grid, 1), {{vanishes, vanishes}});
    const Elements elements = line.elements(grid, 3);
    tree.each_leaf([&](int node, int) {
      const Matrix coordinates = random_matrix(elements.dimension(), v.tensor[node].rank(), random_());
      v.set_leaf(node, elements.functions(ElementSolver(elements, 0).unknowns(coordinates)).values);
    });
    return v;
  }

 private:
  PlaneFormula pick(std::vector<PlaneFormula> formulas) { return formulas[random_() % formulas.size()]; }

  [[nodiscard]] ValidProblem stated(const std::string& dirichlet) const {
    Specification given{.dim = 2,
                        .reaction = fmt::format("{}", reaction),
                        .conductivity = conductivity.text,
                        .interaction = interaction.text,
                        .dirichlet = dirichlet};
    if (mixed != 0) given.diffusion_entries = {{0, 0, 1}, {0, 1, mixed}, {1, 0, mixed}, {1, 1, 1}};
    Definitions definitions = make_definitions(given);
    return validate(make_problem(given, definitions));
  }

  std::mt19937 random_;

 public:
  const PlaneRule rule;
  const PlaneFormula conductivity;
  const PlaneFormula interaction;
  const double reaction;
  const double mixed;
  const Tree tree{world(), 2, TreeShape::balanced};
  const ValidProblem valid;
  const Operator op;
};

}  // namespace htwave
