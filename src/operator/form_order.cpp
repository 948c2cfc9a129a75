#include "operator/form_order.hpp"

#include <algorithm>

#include "core/watch.hpp"

namespace htwave {
namespace {

template <class T>
std::vector<T> picked(std::vector<T> items, std::span<const int> order) {
  std::vector<T> result;
  result.reserve(order.size());
  for (const int i : order) result.push_back(std::move(items[i]));
  return result;
}

/// A sum over i < j depends on the order unless its two factors are alike.
void write_out_unlike_pairs(ProductSum& products) {
  const auto is_unlike = [](const ProductSum::Pairs& pairs) { return pairs.first != pairs.second; };
  for (const ProductSum::Pairs& pairs : products.pairs) {
    for (int j = 0; j < std::ssize(pairs.second) && is_unlike(pairs); ++j) {
      poll_limits();
      for (int i = 0; i < j; ++i) {
        products.add(pairs.coefficient,
                     std::array{ProductSum::Factor{i, pairs.first[i]}, ProductSum::Factor{j, pairs.second[j]}});
      }
    }
  }
  std::erase_if(products.pairs, is_unlike);
}

}  // namespace

Form reordered(Form form, std::span<const int> sequence) {
  if (sequence.empty()) return form;
  std::vector<int> places(sequence.size());
  for (int k = 0; k < std::ssize(sequence); ++k) places[sequence[k]] = k;
  form.axes = picked(std::move(form.axes), sequence);
  ProductSum& products = form.products;
  write_out_unlike_pairs(products);
  for (ProductSum::Pairs& pairs : products.pairs) pairs.first = pairs.second = picked(pairs.first, sequence);
  for (ProductSum::Factor& factor : products.factors) factor.coordinate = places[factor.coordinate];
  for (Size p = 0; p < products.size(); ++p) {
    std::ranges::sort(products.factors.begin() + products.starts[p], products.factors.begin() + products.starts[p + 1],
                      {}, &ProductSum::Factor::coordinate);
  }
  for (CoulombCore& core : form.cores) {
    for (int& i : core.coordinates) i = places[i];
  }
  return form;
}

}  // namespace htwave
