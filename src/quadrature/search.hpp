// Looks for product functions that make a check sharp, by improving one factor at a time from a few starts. Whatever
// it finds is a valid test function: the checks measure it afresh.
#pragma once

#include "quadrature/equation.hpp"
#include "quadrature/test_space.hpp"

namespace htwave::quadrature {

class ProductSearch {
 public:
  /// The factors get the cells of v at least. With `zero_mean`, residuals meet only functions with the mean zero.
  ProductSearch(const Equation& equation, const TreeFunction& v, bool zero_mean);

  /// A product p with a large (f(p) - a(v, p))^2 / a(p, p). Without v, the second term is left out.
  [[nodiscard]] TreeFunction largest_residual(const Functional& f, const TreeFunction* v) const;
  /// A product with a low Rayleigh quotient.
  [[nodiscard]] TreeFunction lowest_quotient() const;

 private:
  struct Goal;
  void maximise(TreeFunction& product, const Goal& goal) const;

  const Equation& equation_;
  std::vector<TestSpace> spaces_;
  bool zero_mean_;
};

}  // namespace htwave::quadrature
