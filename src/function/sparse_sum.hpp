// Terms as sums of products of functions of single coordinates, in which the constant 1 is left out.
#pragma once

#include <map>

#include "formula/range.hpp"
#include "function/local_fit.hpp"
#include "function/univariate.hpp"

namespace htwave {

/// Numbers the functions of one coordinate, so that equal formulas are known to be equal.
class FunctionTable {
 public:
  static constexpr int one = 0;
  static constexpr int zero = 1;

  FunctionTable();
  int number(const Univariate& f);
  /// Of a field in a coordinate; `one` if it is unset. The field must outlive the table.
  int number(const Field& field, int coordinate);
  int product(int first, int second);
  [[nodiscard]] const Univariate& operator[](int number) const { return functions_[number]; }
  /// Enclosed for a formula, and from samples for a black box.
  [[nodiscard]] Range range(int number, const Span& span);
  /// Encloses a formula's value, which may have lost all its digits in doubles. Empty where it is undefined.
  [[nodiscard]] Range value(int number, double x) const;

 private:
  std::vector<Univariate> functions_;
  std::map<Expression, int> formulas_;
  std::map<std::pair<const void*, int>, int> others_;  // fits, and fields by coordinate
  std::map<std::pair<int, int>, int> products_;
  std::map<std::tuple<int, double, double>, Range> ranges_;
};

struct SparseSum {
  struct Factor {
    int coordinate = 0;
    int function = 0;
  };
  struct Product {
    Scaled coefficient;
    std::vector<Factor> factors;  ///< in increasing coordinates
  };
  /// The sum over i < j of first[i] in the coordinate i times second[j] in j.
  struct Pairs {
    Scaled coefficient;
    std::vector<int> first;
    std::vector<int> second;
  };

  std::vector<Product> products{};
  std::vector<Pairs> pairs{};
  Scaled error{};  ///< of the terms that were fitted, as in LocalFit
  Scaled slope_error{};
  Rigour rigour = Rigour::enclosed;
};

/// Factors in the same coordinate become one.
[[nodiscard]] SparseSum::Product product_of(const SparseSum::Product& a, const SparseSum::Product& b,
                                            FunctionTable& table);

/// Writes terms out. The work is bounded, so that any input is accepted or refused quickly.
/// Processes that share the result use it within deciding_once().
class Expander {
 public:
  /// Products and sums over i run over the first `dim` spans. All arguments must outlive the expander.
  Expander(FunctionTable& table, std::span<const Span> spans, int dim, FitNorm norm, double accuracy,
           std::string_view option)
      : table_(&table), spans_(spans), dim_(dim), norm_(norm), accuracy_(accuracy), option_(option) {}

  /// A sum over pairs stays symbolic if it has no other factor and `keeps_pairs`.
  /// The terms are added to `sum`, and must outlive the table.
  [[nodiscard]] SparseSum expand(std::span<const Term> terms, bool keeps_pairs, SparseSum sum = {});
  /// Of a summand that has just been expanded: what it states, or from samples if it is one black box.
  [[nodiscard]] Range range_of(const Summand& summand) const;
  /// Counts factors against the limit.
  void charge(std::size_t factors);

 private:
  using Products = std::vector<SparseSum::Product>;
  Products multiplied(const Products& first, const Products& second);
  SparseSum::Product over_all(const Field& field, int exception = -1, int function = FunctionTable::one);
  Products written_pairs(const Term::Pairs& pairs);
  Products inverse_power(const Term::InversePower& base, double& relative_error);
  Products named_product(const Term& term);
  double slope_norm(const SparseSum::Factor& factor);
  /// Its `factors` must be in other coordinates than those of the general function.
  void add_general(const Term& term, SparseSum& sum);
  [[nodiscard]] Scaled largest(const Products& products) const;

  FunctionTable* table_;
  std::span<const Span> spans_;
  int dim_;
  FitNorm norm_;
  double accuracy_;
  std::string_view option_;
  std::size_t charged_ = 0;
  Range last_samples_;  // of the last term that was fitted
  std::map<std::pair<Expression, Vector>, LocalFit> fits_;
  std::map<std::tuple<int, double, double>, double> slope_norms_;
};

}  // namespace htwave
