#include "text/places.hpp"

namespace htwave {

std::string Places::located(const std::string& message, std::optional<std::size_t> index) const {
  // "--define a: ..." is about one definition, and "--rhs cannot ..." about the option before the blank.
  for (const char* ends : {":", ": "}) {
    const auto found = places_.find(message.substr(0, message.find_first_of(ends)));
    if (found == places_.end()) continue;
    const std::vector<std::string>& places = found->second;
    if (places.size() == 1) return places[0] + message;
    if (index && *index < places.size()) return places[*index] + message;
  }
  return message;
}

}  // namespace htwave
