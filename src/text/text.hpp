// What every reader of users' text shares: encodings, lines, numbers and quotation in messages.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace htwave {

inline constexpr auto npos = std::string_view::npos;

/// The contents of a file or pipe, through decode_text. Throws a file error if it cannot be read, and an input
/// error if it has more than `max_bytes`. Messages start with `origin`.
[[nodiscard]] std::string read_text(const std::filesystem::path& path, std::size_t max_bytes, std::string_view origin);
/// The same for binary data, which stay as they are.
[[nodiscard]] std::string read_bytes(const std::filesystem::path& path, std::size_t max_bytes, std::string_view origin);

/// Turns UTF-8, UTF-16 or UTF-32 into UTF-8 without a byte-order mark, in which lines end with LF. Bytes of other
/// code pages stay as they are. Refuses binary data.
[[nodiscard]] std::string decode_text(std::string bytes, std::string_view origin);

/// Replaces typographic blanks, minus signs and quotes by those of ASCII. Not for paths.
[[nodiscard]] std::string plain_punctuation(std::string text);

struct TextLine {
  std::string_view text;
  std::int64_t number = 0;  ///< from 1
};

/// The lines of decoded text that hold more than blanks and a comment. A comment starts with # after a blank, or with
/// #, %, ! or // at the start of a line.
class Lines {
 public:
  explicit Lines(std::string_view text, std::int64_t first_number = 1) : rest_(text), number_(first_number - 1) {}
  using CommentReader = std::function<void(const TextLine&)>;
  /// The next line, trimmed and without its comment. Lines that are only a comment go to `on_comment`, without marks.
  [[nodiscard]] std::optional<std::string_view> next(const CommentReader& on_comment = {});
  /// Of the line returned last, from 1.
  [[nodiscard]] std::int64_t number() const { return number_; }

 private:
  std::string_view rest_;
  std::int64_t number_;
};

/// The line up to the first `mark` that starts a word outside quotes, trimmed.
[[nodiscard]] std::string_view without_comment(std::string_view line, char mark);
[[nodiscard]] std::string_view trimmed(std::string_view text);
/// Trimmed, and without one pair of enclosing quotes.
[[nodiscard]] std::string_view unquoted(std::string_view text);
[[nodiscard]] std::string lower_case(std::string_view text);
/// The trimmed pieces between the separators that stand outside parentheses.
[[nodiscard]] std::vector<std::string_view> split(std::string_view text, char separator);
/// The text in quotes for a message: one line of printable characters, shortened if it is long.
[[nodiscard]] std::string quote(std::string_view text);

[[nodiscard]] constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }
[[nodiscard]] constexpr bool is_letter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); }
[[nodiscard]] constexpr bool is_blank(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }
[[nodiscard]] constexpr bool is_name_character(char c) { return is_letter(c) || is_digit(c) || c == '_'; }
/// Whether the text is one or more digits.
[[nodiscard]] constexpr bool is_digits(std::string_view text) {
  return !text.empty() && text.find_first_not_of("0123456789") == std::string_view::npos;
}

/// Whether the point or comma in a number could also separate thousands, as in 1,250 but not in 0,125 or 1,25.
[[nodiscard]] bool may_group_thousands(std::string_view number);
/// A finite decimal number within the range of a double, with an optional sign and an E or D exponent.
[[nodiscard]] std::optional<double> to_number(std::string_view text, char decimal_mark = '.');
/// As to_number, but throws an input error that starts with `option`.
[[nodiscard]] double parse_number(std::string_view text, std::string_view option);
/// A whole number from `lowest` to `highest`, or an input error that starts with `option`.
[[nodiscard]] int parse_integer(std::string_view text, int lowest, int highest, std::string_view option);

}  // namespace htwave
