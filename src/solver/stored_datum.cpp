#include "solver/stored_datum.hpp"

#include "function/measure.hpp"
#include "function/stored_measure.hpp"

namespace htwave {

StoredDatum stored_datum(const Tree& tree, const StoredFunction& stored, const std::vector<Distribution>& distributions,
                         const NormWeight& weight, int power, double accuracy, std::string_view option) {
  Reweighted own = reweighted(tree, times_roots(stored, distributions, 1), weight, power, accuracy, option);
  const double error = own.error + (1 + own.error) * roots_error(distributions);
  return {std::move(own.function), error / (1 - error)};
}

}  // namespace htwave
