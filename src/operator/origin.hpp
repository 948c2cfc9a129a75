#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace htwave {

/// The part of a problem that a coefficient comes from.
enum class Origin : std::uint8_t { weight, potential, conductivity, interaction, capacity, convection, drift };
inline constexpr std::array all_origins{Origin::weight,   Origin::potential,  Origin::conductivity, Origin::interaction,
                                        Origin::capacity, Origin::convection, Origin::drift};

[[nodiscard]] constexpr bool is_first_order(Origin origin) {
  return origin == Origin::convection || origin == Origin::drift;
}

/// For messages.
[[nodiscard]] constexpr std::string_view option_of(Origin origin) {
  constexpr std::array<std::string_view, all_origins.size()> options{
      "--weight", "--potential", "--conductivity", "--interaction", "--capacity", "--convection", "--drift"};
  return options.at(static_cast<std::size_t>(origin));
}

}  // namespace htwave
