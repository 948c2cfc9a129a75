// What the libFuzzer targets share. A parser may refuse its input, but only with one line of an input error.
#pragma once

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string_view>

#include "htwave/core/error.hpp"

namespace htwave {

inline void require(bool condition, const char* what) {
  if (condition) return;
  std::fprintf(stderr, "broken contract: %s\n", what);
  std::abort();
}

/// Calls parse(text, dim). The first byte, a digit in the seeds, chooses a dimension from 1 to 8.
template <class Parse>
int fuzz(const std::uint8_t* data, std::size_t size, const Parse& parse) {
  if (size == 0) return 0;
  try {
    parse(std::string_view(reinterpret_cast<const char*>(data) + 1, size - 1), 1 + (data[0] + 7) % 8);
  } catch (const Error& error) {
    const std::string_view message = error.what();
    require(error.kind() == Error::Kind::input || message.find("cannot be read") != std::string_view::npos,
            error.what());
    require(message.find_first_of("\n\r\x1b") == std::string_view::npos, error.what());
  }
  return 0;
}

}  // namespace htwave
