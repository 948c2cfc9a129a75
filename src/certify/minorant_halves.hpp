// The steps from two halves of the coordinates to a whole minorant. See docs/eigenvalue-proofs.md.
// Nothing here communicates, and no minorant has a nucleus.
#pragma once

#include "certify/minorant.hpp"

namespace htwave {

/// A minorant below `whole` in which no term joins the first `count` coordinates to the others. What it lacks vanishes
/// at y = `centre`, but for the convex parts.
[[nodiscard]] Minorant without_crossing(const Minorant& whole, int count, const Vector& centre);

/// The terms in the coordinates from `begin` to before `end`, without the constant. @pre none joins them to others
[[nodiscard]] Minorant part_of(const Minorant& apart, int begin, int end);

/// (1 - share) apart + share whole, where `apart` is without_crossing(whole, count, ...).
[[nodiscard]] Minorant between(const Minorant& apart, const Minorant& whole, int count, double share);

/// A bound on what the rounding in these three can do to the potential.
[[nodiscard]] double potential_rounding(const Minorant& minorant);

/// A bound on the difference of the two potentials, if the operators are otherwise the same. Else infinity.
[[nodiscard]] double potential_distance(const Minorant& a, const Minorant& b);

[[nodiscard]] Problem problem_of(const Minorant& minorant);

}  // namespace htwave
