#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "htwave/core/error.hpp"

namespace htwave {

/// Where each option was given, so that the line of a problem file can be added to a message from any layer.
class Places {
 public:
  /// `option` has its dashes, and may be followed by one of its items, as in "--define a".
  /// `place` is what to put before a message: empty for the command line. A repeated option has one for each value.
  void add(const std::string& option, std::string place) { places_[option].push_back(std::move(place)); }

  /// The message with its place in front, if that is known. `index` says which value of a repeated option it is about.
  [[nodiscard]] std::string located(const std::string& message, std::optional<std::size_t> index = {}) const;

  /// Returns work(), or throws its error again with a located message.
  auto locate_errors(std::optional<std::size_t> index, const auto& work) const {
    try {
      return work();
    } catch (const Error& error) {
      const std::string message = located(error.what(), index);
      if (message == error.what()) throw;
      throw Error(error.kind(), message);
    }
  }
  auto locate_errors(const auto& work) const { return locate_errors(std::nullopt, work); }

 private:
  std::map<std::string, std::vector<std::string>> places_;
};

}  // namespace htwave
