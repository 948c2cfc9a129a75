#pragma once

#include <fmt/format.h>

#include <utility>

#include "htwave/core/error.hpp"

namespace htwave {

/// Throws an input error with a formatted message, which names the option or line and the cause.
template <class... Args>
[[noreturn]] void refuse(fmt::format_string<Args...> message, Args&&... args) {
  throw Error(Error::Kind::input, fmt::format(message, std::forward<Args>(args)...));
}

/// Throws a file error with a formatted message, which names the file and the cause.
template <class... Args>
[[noreturn]] void fail_file(fmt::format_string<Args...> message, Args&&... args) {
  throw Error(Error::Kind::file, fmt::format(message, std::forward<Args>(args)...));
}

}  // namespace htwave
