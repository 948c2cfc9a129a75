// Rough means of the factors of a problem, for its DriftModel. No bound rests on them.
#pragma once

#include <map>

#include "function/sparse_sum.hpp"
#include "linalg/matrix.hpp"

namespace htwave {

struct NormalDensity {
  double centre = 0;
  double deviation = 0;
};

/// Of a function of one coordinate: the line that fits it best.
struct LinearFit {
  double mean = 0;
  double slope = 0;
};

/// Expands terms, and averages their factors under a product of normal densities that are clipped to the box.
class FactorMeans {
 public:
  explicit FactorMeans(const Problem& problem);

  /// Without sums over pairs, if `skips_pairs`. The terms must outlive this object.
  SparseSum expand(std::span<const Term> terms, std::string_view option, bool skips_pairs = false);
  int number(const Field& field, int i) { return table_.number(field, i); }
  int squared(int function) { return table_.product(function, function); }

  [[nodiscard]] const Span& span(int i) const { return spans_[i]; }
  [[nodiscard]] NormalDensity flat(int i) const;

  /// Coordinates beyond the list get flat ones.
  void set_densities(std::span<const NormalDensity> densities);
  [[nodiscard]] double mean_place(int i) const { return rules_[i].mean; }

  /// Zero where the function is not finite.
  double value(int function, double x);

  LinearFit fit(const SparseSum::Factor& factor);

  /// The mean of a product. `visit` gets each factor, with the mean of all the rest.
  template <class Visit>
  double mean(const SparseSum::Product& product, const Visit& visit) {
    std::vector<Scaled> before{product.coefficient};
    for (const SparseSum::Factor& factor : product.factors) before.push_back(before.back() * fit(factor).mean);
    Scaled after = 1;
    for (std::size_t k = product.factors.size(); k-- > 0;) {
      visit(product.factors[k], (before[k] * after).value());
      after = after * fit(product.factors[k]).mean;
    }
    return before.back().value();
  }

 private:
  struct Rule {
    Vector points;
    Vector weights;
    double mean = 0;
    std::map<int, LinearFit> fits;
  };

  int dim_;
  std::vector<Span> spans_;
  FunctionTable table_;
  std::vector<std::function<double(double)>> callables_;
  std::vector<Rule> rules_;
};

}  // namespace htwave
