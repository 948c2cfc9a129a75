#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace htwave {

/// The part of a problem that a coefficient comes from.
enum class Origin : std::uint8_t { weight, potential, conductivity, interaction, capacity };
inline constexpr std::array all_origins{Origin::weight, Origin::potential, Origin::conductivity, Origin::interaction,
                                        Origin::capacity};

/// For messages.
[[nodiscard]] constexpr std::string_view option_of(Origin origin) {
  constexpr std::array<std::string_view, all_origins.size()> options{"--weight", "--potential", "--conductivity",
                                                                     "--interaction", "--capacity"};
  return options.at(static_cast<std::size_t>(origin));
}

}  // namespace htwave
