// The integrands of a problem, written as sums of products of factors in single coordinates.
#pragma once

#include <compare>
#include <optional>

#include "quadrature/factors.hpp"
#include "quadrature/sampled_term.hpp"

namespace htwave::quadrature {

/// What a product does in one coordinate, in an integral of two functions.
struct Local {
  static constexpr int first_slope = 1;
  static constexpr int second_slope = 2;

  std::vector<int> factors{};
  int slopes = 0;            ///< which of the two functions are differentiated
  std::optional<int> end{};  ///< the value at this end takes the place of the integral

  friend Local operator*(Local a, const Local& b);
  friend bool operator<(const Local& a, const Local& b) {
    return std::tie(a.factors, a.slopes, a.end) < std::tie(b.factors, b.slopes, b.end);
  }
};

struct Product {
  Scaled value = 1;
  Scaled error = 0;  ///< of `value`, from rounding and from writing a term as products; an estimate
  std::map<int, Local> locals{};
};

/// A sum of products that name few coordinates each, times factors that run over all but the parameters.
struct ProductGroup {
  /// The sum over i of own[i] times the product of others[j] over j != i.
  struct Sum {
    std::vector<Local> own;
    std::vector<Local> others;
  };
  std::vector<Local> common;
  std::vector<Sum> sums;
  bool has_pairs = false;  ///< the first sum's i is less than the second's
  std::vector<Product> products;
};

struct Expansion {
  std::vector<ProductGroup> groups;
  Scaled mean_error = 0;  ///< the root mean square of a further error in a density
};

/// Expands the terms of one problem. Throws NotCheckable for a callable that is no formula.
class Expander {
 public:
  /// `accuracy` is that of terms that are no finite sums of products, and `rounding` that of the others.
  /// @pre the problem is valid, and it and `factors` outlive this
  Expander(const Problem& problem, Factors& factors, double accuracy, double rounding)
      : problem_(problem), factors_(factors), accuracy_(accuracy), rounding_(rounding) {}

  /// a(u, rho w), for the norm's weight rho. With Dirichlet data, it has the norm's integrals over the D faces too.
  [[nodiscard]] Expansion energy();
  /// The integral of the capacity times rho u w.
  [[nodiscard]] Expansion capacity();
  /// The integral of g u w.
  [[nodiscard]] Expansion density(const std::vector<Term>& g);
  /// The same for the terms of the right-hand side, plus the integrals of the fluxes over their faces; all times rho.
  [[nodiscard]] Expansion load();

 private:
  struct Face {
    int coordinate;
    int end;
  };
  enum class Errors { largest, mean };

  Expansion finish();
  Expansion finish_with_weight();
  [[nodiscard]] Expression weight_in(int coordinate) const;
  [[nodiscard]] Errors errors_of_densities() const;
  void add_first_order(const Term& term, const std::vector<Product>& products, const Product& factor, int coordinate,
                       int slope);
  void add_first_order_terms();
  void add_weight_slope(int coordinate, const Local& slope);
  void add_outflow(const VectorField& field, double factor);
  std::vector<Product>& group_of(const Term& term, bool with_diffusion);
  void add(const Term& term, Errors errors, std::optional<Face> face = {});
  void add_diffusion(const Term& conductivity);
  void add_on_faces(const std::array<double, 2> Side::*numbers);
  std::vector<Product> products_of(const Term& term, Errors errors, std::optional<Face> face = {});
  std::vector<Product> general_products(const Term& term, Errors errors, std::optional<Face> face);
  std::vector<Product> inverse_power(double offset, const std::map<int, Expression>& summands, double power);
  Local local(const Expression& formula, int coordinate);
  std::vector<Local> locals(const Expression& field);

  const Problem& problem_;
  Factors& factors_;
  double accuracy_;
  double rounding_;
  Expansion open_;
  std::map<std::tuple<std::vector<Expression>, bool, bool>, std::size_t> open_groups_;
  std::map<std::pair<Expression, Vector>, SampledTerm> sampled_;  // by the formula and the ends of its sides
};

}  // namespace htwave::quadrature
