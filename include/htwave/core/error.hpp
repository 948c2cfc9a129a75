#pragma once

#include <stdexcept>
#include <string>

namespace htwave {

/// A failure that the caller can act on. Collective calls throw it on every process, with the same message.
class Error : public std::runtime_error {
 public:
  enum class Kind {
    input,        ///< the problem or an option is invalid; no file was touched
    file,         ///< a file could not be read or written, or is damaged
    memory,       ///< the memory limit was reached
    interrupted,  ///< a stop was requested
    internal,     ///< a numerical kernel or the system failed
  };

  Error(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}
  [[nodiscard]] Kind kind() const noexcept { return kind_; }

 private:
  Kind kind_;
};

}  // namespace htwave
