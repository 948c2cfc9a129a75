#pragma once

#include "solver/evolution_setup.hpp"

namespace htwave {

/// The integrals of some densities times an evolution. All members are collective.
class EvolutionQuantities {
 public:
  /// Refuses a density that cannot be fitted. `setup` must outlive this object.
  EvolutionQuantities(const EvolutionSetup& setup, std::vector<Source> densities);

  struct Found {
    Enclosure enclosure;
    /// The error of the moment, in its units, with which the interval has the relative width 1, and that of the
    /// deviation at most `deviation_width`. One that nearly vanishes does not count.
    double unit_error = HUGE_VAL;
  };
  [[nodiscard]] std::vector<Found> at(const Moment& moment) const;
  [[nodiscard]] std::size_t size() const { return densities_.size(); }

 private:
  struct Density {
    FittedTensor fit;
    double norm = 0;  ///< bounds that in the dual of L2 with the capacity, in the units of the fit
  };
  [[nodiscard]] Density fitted(const Source& density, double time) const;

  const EvolutionSetup& setup_;
  std::vector<Source> densities_;
  std::vector<std::optional<Density>> steady_;  // those that do not depend on time
};

}  // namespace htwave
