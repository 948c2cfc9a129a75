#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <string>
#include <string_view>

#include "htwave/core/error.hpp"

namespace htwave {

/// Whether `work` throws an input error of one line that contains `words`.
inline testing::AssertionResult refuses(const std::function<void()>& work, std::string_view words) {
  try {
    work();
  } catch (const Error& error) {
    const std::string message = error.what();
    const bool fits = error.kind() == Error::Kind::input && message.find(words) != std::string::npos &&
                      message.find('\n') == std::string::npos;
    return testing::AssertionResult(fits) << "expected \"" << words << "\" in: " << message;
  }
  return testing::AssertionFailure() << "accepted, but expected \"" << words << '"';
}

inline std::string repeated(std::string_view text, int count) {
  std::string result;
  for (int k = 0; k < count; ++k) result += text;
  return result;
}

}  // namespace htwave
