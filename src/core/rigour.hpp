#pragma once

#include <cstdint>

namespace htwave {

/// What an error of the data rests on, from the firmest ground to the weakest.
enum class Rigour : std::uint8_t {
  enclosed,  ///< interval arithmetic
  singular,  ///< the same, but an estimate next to points where a formula has no bound
  sampled,   ///< samples of a black box
};

}  // namespace htwave
