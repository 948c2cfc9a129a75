// The integrals of a problem, each with an estimate of its error. With a norm weight rho, the energy, the mass and the
// load have rho w in the place of their second function w.
#pragma once

#include "quadrature/contraction.hpp"

namespace htwave::quadrature {

struct Estimate {
  Scaled value = 0;
  Scaled error = 0;

  [[nodiscard]] Scaled least() const { return value - error; }
  [[nodiscard]] Scaled most() const { return value + error; }
  friend Estimate operator+(const Estimate& a, const Estimate& b) { return {a.value + b.value, a.error + b.error}; }
  friend Estimate operator-(const Estimate& a, const Estimate& b) { return {a.value - b.value, a.error + b.error}; }
};

/// An integrand, and that of its errors.
struct Integrands {
  Integrands(const Expansion& expansion, const Branches& tree, const Factors& factors)
      : values(expansion, Integrand::Kind::values, tree, factors),
        errors(expansion, Integrand::Kind::errors, tree, factors),
        mean_error(expansion.mean_error) {}

  Integrand values;
  Integrand errors;
  Scaled mean_error;
};

/// A function, with the integrals that all checks of it need.
struct Measured {
  const TreeFunction& function;
  Estimate energy;      ///< a(w, w)
  Estimate mass;        ///< the integral of w^2, times the capacity if there is one
  Scaled energy_error;  ///< the part of the energy's error that is not from the rule
};

/// A linear functional: the load, or a quantity.
struct Functional {
  Integrands terms;
  std::optional<TreeFunction> stored{};  ///< of --rhs-file
  Scaled stored_norm = 0;
};

class Equation {
 public:
  /// Integrals are for functions on `tree`. Terms that are no finite sums of products get the relative `accuracy`.
  /// @pre the problem is valid, and outlives this
  Equation(const Problem& problem, std::vector<std::array<int, 2>> tree, double accuracy);
  Equation(const Equation&) = delete;
  Equation& operator=(const Equation&) = delete;

  [[nodiscard]] int dim() const { return factors_.dim(); }
  /// With those of the parameters.
  [[nodiscard]] const std::vector<Side>& sides() const { return factors_.sides(); }
  [[nodiscard]] const Branches& tree() const { return tree_; }
  [[nodiscard]] const TreeFunction& one() const { return one_; }
  [[nodiscard]] const Integrand& energy() const { return energy_.values; }
  /// With the capacity, which only eigenvalue problems have.
  [[nodiscard]] const Integrand& mass() const { return mass_.values; }
  /// The allowance for rounding in a sum, relative to the magnitudes of its terms.
  [[nodiscard]] double rounding() const { return rounding_; }

  [[nodiscard]] Functional load();
  [[nodiscard]] Functional density(const std::vector<Term>& terms);

  /// One for each of the first `count` functions at the root.
  [[nodiscard]] std::vector<Measured> measure_each(const TreeFunction& w, int count) const;
  [[nodiscard]] Measured measure(const TreeFunction& w) const { return measure_each(w, 1)[0]; }
  /// a(v, w)
  [[nodiscard]] Estimate energy(const Measured& v, const Measured& w) const;
  [[nodiscard]] Estimate apply(const Functional& functional, const Measured& w) const;
  /// At least the integral of the magnitudes of the functional's terms times that of w.
  [[nodiscard]] Scaled magnitude(const Functional& functional, const TreeFunction& w) const;

 private:
  const Problem& problem_;
  Factors factors_;
  Branches tree_;
  TreeFunction one_;
  double rounding_;
  Expander expander_;
  Integrands energy_;
  Integrands mass_;
};

}  // namespace htwave::quadrature
