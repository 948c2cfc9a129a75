#include "basis/legendre.hpp"
#include "function/local_fit.hpp"
#include "parallel/decisions.hpp"

namespace htwave {

// The factors of a coordinate share their grid, whose breaks are doubles.
Vector packed(const LocalFit& fit) {
  Vector numbers{fit.size, fit.error, fit.slope_error, fit.samples[0], fit.samples[1], static_cast<double>(fit.rigour)};
  const auto append = [&](const auto& values) {
    numbers.push_back(static_cast<double>(values.size()));
    numbers.insert(numbers.end(), values.begin(), values.end());
  };
  numbers.push_back(static_cast<double>(fit.factors.size()));
  for (const std::vector<FittedFunction>& factors : fit.factors) {
    append(factors.front().function->grid.breaks);
    numbers.push_back(static_cast<double>(factors.size()));
    for (const FittedFunction& factor : factors) append(factor.function->coefficients.values());
  }
  for (const LocalFit::Product& product : fit.products) {
    numbers.push_back(product.coefficient);
    append(product.numbers);
  }
  return numbers;
}

LocalFit unpacked_fit(std::span<const double> numbers) {
  NumberReader reader(numbers);
  LocalFit fit;
  for (double* entry : {&fit.size, &fit.error, &fit.slope_error, &fit.samples[0], &fit.samples[1]})
    *entry = reader.number();
  fit.rigour = static_cast<Rigour>(reader.count());
  fit.factors.resize(reader.count());
  for (std::vector<FittedFunction>& factors : fit.factors) {
    const std::span<const double> breaks = reader.numbers(reader.count());
    factors.resize(reader.count());
    for (FittedFunction& factor : factors) {
      Cellwise f = Cellwise::zero({{breaks.begin(), breaks.end()}}, order, 1);
      std::ranges::copy(reader.numbers(reader.count()), f.coefficients.data());
      factor.function = std::make_shared<const Cellwise>(std::move(f));
    }
  }
  while (!reader.is_at_end()) {
    const double coefficient = reader.number();
    const std::span<const double> own = reader.numbers(reader.count());
    fit.products.push_back({coefficient, {own.begin(), own.end()}});
  }
  return fit;
}

}  // namespace htwave
