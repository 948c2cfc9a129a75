// The stored times of an evolution's result. Nothing here communicates. `root` is the root of a file; a reader throws a
// file error if its part is missing or malformed.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "io/findings.hpp"

namespace htwave {

/// Writes all of /times but the functions.
void write_times(const hdf5::Group& root, const std::vector<TimeRecord>& times);
/// None unless the result is one of an evolution.
[[nodiscard]] std::vector<TimeRecord> read_times(const hdf5::Group& root);

/// The group that holds the function of a stored time. That of the last is /solution instead.
[[nodiscard]] std::string earlier_function_path(std::size_t index);
[[nodiscard]] StoredFunction open_time_function(const hdf5::Group& root, std::size_t index);

/// The place of the stored time that `time` stands for, up to rounding. Otherwise throws an input error that starts
/// with `option` and lists the times.
[[nodiscard]] std::size_t time_index(std::span<const TimeRecord> times, double time, std::string_view option);

}  // namespace htwave
