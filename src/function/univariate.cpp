#include "function/univariate.hpp"

#include "algebra/formula.hpp"
#include "function/local_fit.hpp"

namespace htwave {

Univariate::Univariate(const std::function<double(double)>& callable) {
  if (const auto* formula = callable.target<Formula>()) {
    formula_ = formula->expression();
  } else {
    black_box_ = callable;
  }
}

Univariate::Univariate(const Field& field, int coordinate) : formula_(1) {
  if (const auto* formula = field.target<FieldFormula>()) {
    formula_ = formula->in_coordinate(coordinate);
  } else if (field) {
    black_box_ = [&field, coordinate](double x) { return field(x, coordinate); };
  }
}

std::function<double(double)> Univariate::callable() const { return black_box_ ? black_box_ : Formula(formula_); }

const Cellwise* Univariate::fitted() const {
  const auto* fit = black_box_.target<FittedFunction>();
  return fit == nullptr ? nullptr : fit->function.get();
}

Univariate Univariate::composed(const Expression& outer) const {
  if (!black_box_) return outer.with(x_variable, formula_);
  return Univariate([inner = black_box_, formula = Formula(outer)](double x) { return formula(inner(x)); });
}

Univariate operator+(const Univariate& a, const Univariate& b) {
  if (!a.black_box_ && a.formula_ == 0) return b;
  if (!a.black_box_ && !b.black_box_) return a.formula_ + b.formula_;
  return Univariate([first = a.callable(), second = b.callable()](double x) { return first(x) + second(x); });
}

Univariate operator*(const Univariate& a, const Univariate& b) {
  if (!a.black_box_ && !b.black_box_) return a.formula_ * b.formula_;
  if (!a.black_box_ && a.formula_ == 1) return b;
  if (!b.black_box_ && b.formula_ == 1) return a;
  return Univariate([first = a.callable(), second = b.callable()](double x) { return first(x) * second(x); });
}

}  // namespace htwave
