// How messages name options. Every layer writes an option as --name, and the one that a message is about comes first.
// What a user wrote stands in single quotes, and names nothing. Front ends get the options from here, and never look
// at the other words.
#pragma once

#include <optional>
#include <string_view>
#include <vector>

namespace htwave {

/// An option in a message. The views are parts of the message.
struct Mention {
  std::string_view option;  ///< with its dashes
  /// The name after one blank, if any. It is a value in "--method galerkin", and an item in "--define a".
  std::string_view next_word;

  [[nodiscard]] std::string_view name() const { return option.substr(2); }
};

/// In their order.
[[nodiscard]] std::vector<Mention> mentions(std::string_view message);

/// The option that the message is about, if there is one.
[[nodiscard]] std::optional<Mention> subject_of(std::string_view message) noexcept;

}  // namespace htwave
