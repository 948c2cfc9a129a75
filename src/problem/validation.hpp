#pragma once

#include <cstddef>

#include "core/spectrum.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

inline constexpr int max_dimension = 4096;
inline constexpr int max_general_dimension = 3;            ///< for a term that does not separate
inline constexpr std::size_t max_terms = 1000;             ///< of a product that is multiplied out
inline constexpr std::size_t max_written_terms = 100'000;  ///< of a source
inline constexpr std::size_t max_sums = 3;                 ///< of a term

/// A problem whose numbers are known to be admissible. Its callables are checked where they are sampled.
struct ValidProblem {
  /// `sides` has `dim` entries. `diffusion` is exactly symmetric, has its whole diagonal and no zero entry, and is
  /// sorted by row, then column. `distributions` are as one_distribution_each() gives them.
  Problem problem;
  Spectrum correlation;  ///< of the diffusion matrix scaled to a unit diagonal
};

[[nodiscard]] constexpr bool takes_flux(Boundary face) { return face == Boundary::neumann || face == Boundary::robin; }

/// Whether the term has no parts but its coefficient, `product` and `factors`.
[[nodiscard]] inline bool is_plain_product(const Term& term) {
  return term.sums.empty() && !term.inverse_power && !term.general && !term.pairs;
}

/// A problem's sides with an entry for each coordinate. Refuses those that are not valid.
[[nodiscard]] std::vector<Side> one_side_each(std::vector<Side> sides, int dim);

/// The sides of the box, and then those of the parameters.
[[nodiscard]] std::vector<Side> with_parameters(std::vector<Side> sides, int parameters,
                                                std::span<const Distribution> distributions = {});

/// The sides of the box, then those of the parameters, and last the time of an evolution. @pre the sides are valid
[[nodiscard]] std::vector<Side> all_sides(const Problem& problem);

[[nodiscard]] inline bool has_first_order_terms(const Problem& problem) {
  return !problem.convection.empty() || !problem.drift.empty();
}

/// Refuses a dimension outside 1 to max_dimension.
void validate_dimension(int dim);

/// Refuses an end that is not positive, and times that do not increase towards it. Drops a last one that is the end.
void validate_times(Evolution& evolution);

/// Throws an input error that names the option and the cause. Does not communicate.
[[nodiscard]] ValidProblem validate(Problem problem);

/// As above, but leaves `correlation` unset, and with it the costly test that the diffusion is positive
/// definite.
[[nodiscard]] ValidProblem validate_except_spectrum(Problem problem);

/// Refuses a source with a missing callable, a coordinate beyond `dim` or too many terms or sums.
void validate(const Source& source, int dim, const char* option, int parameters = 0);

/// As above, but its terms may name the time of an evolution. It samples the source coarsely on the problem's box, as
/// validate(Problem) does with its rhs.
void validate(const Source& source, const ValidProblem& valid, const char* option);

/// Makes the function refuse each malformed node as it is read, since no process may be able to read them all.
void check_when_read(std::optional<StoredFunction>& function, const char* option);

}  // namespace htwave
