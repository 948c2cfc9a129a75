// What the text of an option's value means. Each function refuses a text that is not of its kind.
#pragma once

#include <cstdint>
#include <limits>

#include "options/job_reader.hpp"

namespace htwave {

/// The text, in which a problem file may have a decimal comma.
[[nodiscard]] std::string to_formula(const OptionValue& value);
[[nodiscard]] int to_integer(const OptionValue& value, int lowest, int highest = std::numeric_limits<int>::max());
[[nodiscard]] bool to_flag(const OptionValue& value);
/// Its index among the option's `words`.
[[nodiscard]] int to_word(const OptionValue& value);
[[nodiscard]] std::int64_t to_bytes(const OptionValue& value);
[[nodiscard]] FunctionInput to_function(const OptionValue& value);

// These may be formulas in the reader's constants.
[[nodiscard]] double to_real(JobReader& reader, const OptionValue& value);
[[nodiscard]] double to_tolerance(JobReader& reader, const OptionValue& value);
[[nodiscard]] double to_seconds(JobReader& reader, const OptionValue& value);
/// One number stands for all coordinates.
[[nodiscard]] std::vector<double> to_point(JobReader& reader, const OptionValue& value);

}  // namespace htwave
