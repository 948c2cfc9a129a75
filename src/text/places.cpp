#include "text/places.hpp"

#include <fmt/format.h>

#include "core/mentions.hpp"

namespace htwave {

std::string Places::located(const std::string& message, std::optional<std::size_t> index) const {
  const std::optional<Mention> subject = subject_of(message);
  if (!subject) return message;
  auto found = places_.find(fmt::format("{} {}", subject->option, subject->next_word));
  if (found == places_.end()) found = places_.find(std::string(subject->option));
  if (found == places_.end()) return message;
  const std::vector<std::string>& places = found->second;
  if (places.size() == 1) return places[0] + message;
  return index && *index < places.size() ? places[*index] + message : message;
}

}  // namespace htwave
