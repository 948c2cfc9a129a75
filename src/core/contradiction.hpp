#pragma once

#include <fmt/format.h>

#include <utility>

#include "htwave/core/error.hpp"

namespace htwave {

/// Throws an internal error, for two findings that cannot both be true. No bound may follow from either.
template <class... Args>
[[noreturn]] void contradiction(fmt::format_string<Args...> finding, Args&&... args) {
  throw Error(Error::Kind::internal,
              fmt::format("the run contradicts itself and states no bound: {}; please report this with the command",
                          fmt::format(finding, std::forward<Args>(args)...)));
}

}  // namespace htwave
