#include "core/mentions.hpp"

#include <algorithm>

namespace htwave {
namespace {

constexpr std::string_view dashes = "--";

bool is_lower_case(char c) { return c >= 'a' && c <= 'z'; }
bool is_in_word(char c) { return is_lower_case(c) || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '_'; }
bool is_in_option(char c) { return is_in_word(c) || c == '-'; }

std::string_view leading(std::string_view text, bool (*belongs)(char)) {
  return {text.begin(), std::ranges::find_if_not(text, belongs)};
}

}  // namespace

std::optional<Mention> subject_of(std::string_view message) noexcept {
  const std::string_view option = leading(message, is_in_option);
  if (!option.starts_with(dashes) || option == dashes || !is_lower_case(option[dashes.size()])) return std::nullopt;
  message.remove_prefix(option.size());
  if (!message.starts_with(' ')) return Mention{option, {}};
  message.remove_prefix(1);
  return Mention{option, leading(message, is_in_word)};
}

std::vector<Mention> mentions(std::string_view message) {
  std::vector<Mention> all;
  for (std::size_t at = 0; at < message.size(); ++at) {
    if (at > 0 && is_in_option(message[at - 1])) continue;  // which also passes over an apostrophe
    if (message[at] == '\'') {
      if (const std::size_t end = message.find('\'', at + 1); end != std::string_view::npos) at = end;
    } else if (const std::optional<Mention> mention = subject_of(message.substr(at))) {
      all.push_back(*mention);
    }
  }
  return all;
}

}  // namespace htwave
