// Arithmetic on sums of products without pairs, whose errors are at any point. Processes that share a result call these
// within deciding_once().
#pragma once

#include "function/sparse_sum.hpp"

namespace htwave {

/// The table and the spans that the sums refer to. Both must outlive this object.
class SumArithmetic {
 public:
  SumArithmetic(FunctionTable& table, std::span<const Span> spans) : table_(&table), spans_(spans) {}

  /// target += factor * source
  static void add(double factor, const SparseSum& source, SparseSum& target);
  [[nodiscard]] SparseSum product(const SparseSum& first, const SparseSum& second) const;
  /// The product of the factors' ranges.
  [[nodiscard]] Range range(const SparseSum::Product& product) const;
  /// Bounds the magnitude of the products' sum, one by one.
  [[nodiscard]] double size(const SparseSum& sum) const;
  /// The same function with like products added up, so that they cancel. Factors are alike if their fits are linearly
  /// dependent, however they are written. What that changes is added to the error.
  [[nodiscard]] SparseSum collected(const SparseSum& sum) const;

 private:
  FunctionTable* table_;
  std::span<const Span> spans_;
};

/// A sum as the terms of a problem, without its error.
[[nodiscard]] std::vector<Term> terms_of(const SparseSum& sum, const FunctionTable& table);

}  // namespace htwave
