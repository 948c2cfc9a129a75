// A coarse look at a problem's callables, so that most bad data is refused before any work is done.
// The points are irrational fractions of the box and miss isolated singularities. Their number is bounded.
#pragma once

#include <span>
#include <vector>

#include "htwave/problem/problem.hpp"

namespace htwave {

/// Point k of a sequence that fills a box of up to three dimensions evenly.
[[nodiscard]] std::vector<double> sample_point(std::span<const Side> sides, int k);

/// Refuses values that are not finite, and the base of an inverse power unless it is positive. @pre the problem has a
/// side for each coordinate
void screen_source(const Source& source, const Problem& problem, const char* option);

/// Refuses values that are not finite.
void screen_potential(const Field& potential, std::span<const Side> sides);

/// Refuses values that are not positive and finite, also at the ends of the sides.
void screen_weight(const Field& weight, std::span<const Side> sides);

/// Refuses a product with a factor that is not positive and finite, or that differs between periodic faces.
void screen_norm_weight(const Term& weight, std::span<const Side> sides);

}  // namespace htwave
