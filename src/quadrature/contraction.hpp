// The integral of an integrand with two functions, by quadrature on the leaves and sums on the way to the root.
#pragma once

#include "quadrature/integrand.hpp"
#include "quadrature/tree_function.hpp"

namespace htwave::quadrature {

/// An integral as a function of one factor of a product: the sum over points of weights times that factor's values.
struct PointWeights {
  Points points;
  ScaledMatrix weights;  ///< a column for each point, and a row for each value of Local::slopes
};

/// It keeps the integrals over subtrees, so a sweep over all coordinates costs as much as two whole integrals.
class Contraction {
 public:
  /// The arguments must outlive this. A function that is no product must be on the integrand's tree. In an
  /// integrand of errors, a second function that is a product and not the first counts with its magnitude.
  Contraction(const Integrand& integrand, const TreeFunction& first, const TreeFunction& second,
              Rule rule = Rule::fine);

  /// With a row for each function at the root of the first, and a column for each of the second.
  [[nodiscard]] ScaledMatrix integrals();
  [[nodiscard]] Scaled integral() { return integrals().at(0, 0); }

  /// For the factor of the second function, which must be a product. Only the rows without a first slope are set.
  [[nodiscard]] PointWeights linear_in(int coordinate);
  /// For the factors of both functions, which must be products.
  [[nodiscard]] PointWeights bilinear_in(int coordinate);
  /// To be called when a leaf of either function has changed.
  void changed(int coordinate);

 private:
  using Partials = std::vector<ScaledMatrix>;

  [[nodiscard]] Points points_of(int coordinate) const;
  const Partials& inside(int node);
  [[nodiscard]] Partials inside_leaf(int coordinate) const;
  [[nodiscard]] ScaledMatrix inside_edges(int node, const std::vector<Integrand::Edge>& edges) const;
  const Partials& outside(int node);
  void leave_path_at(int node);

  const Integrand& integrand_;
  const Branches& tree_;
  const TreeFunction& first_;
  const TreeFunction& second_;
  Rule rule_;
  std::vector<std::optional<Partials>> inside_;   // the integral of each partial integrand over its coordinates
  std::vector<std::optional<Partials>> outside_;  // the derivative of the whole by that; known on path_ only
  std::vector<int> path_;                         // from the root
};

}  // namespace htwave::quadrature
