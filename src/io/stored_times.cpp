#include "io/stored_times.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "io/stored_function.hpp"

namespace htwave {
namespace {

/// Relative. It lets 0.3 stand for 3*0.1, and ten digits for 1/3.
constexpr double time_resolution = 1e-9;
/// In a message. Of more, those nearest to the wanted one are named.
constexpr std::ptrdiff_t most_listed_times = 20;

std::size_t time_count(const hdf5::Group& root) { return root.has("times") ? root.group("times").members().size() : 0; }

std::string times_around(std::span<const TimeRecord> times, std::ptrdiff_t middle) {
  const std::ptrdiff_t count = std::min(std::ssize(times), most_listed_times);
  const std::ptrdiff_t first = std::clamp<std::ptrdiff_t>(middle - count / 2, 0, std::ssize(times) - count);
  std::string text = first > 0 ? "..., " : "";
  for (std::ptrdiff_t k = first; k < first + count; ++k)
    text += fmt::format("{}{}", k > first ? ", " : "", times[k].time);
  return first + count < std::ssize(times) ? text + ", ..." : text;
}

}  // namespace

void write_times(const hdf5::Group& root, const std::vector<TimeRecord>& times) {
  for (std::size_t index = 0; index < times.size(); ++index) {
    const TimeRecord& record = times[index];
    const hdf5::Group group = root.create_group(fmt::format("times/{}", index));
    group.set_number("time", record.time);
    group.set_number("error_upper", record.error_upper);
    group.set_number("error_estimate", record.error_estimate);
    write_wide(group, "integral", record.integral);
    group.set_integer("max_rank", record.max_rank);
    write_quantities(group, record.quantities);
  }
}

std::vector<TimeRecord> read_times(const hdf5::Group& root) {
  std::vector<TimeRecord> times(time_count(root));
  for (std::size_t index = 0; index < times.size(); ++index) {
    const hdf5::Group group = root.group(fmt::format("times/{}", index));
    times[index] = {.time = group.number("time"),
                    .error_upper = group.number("error_upper"),
                    .error_estimate = group.number("error_estimate"),
                    .integral = read_wide(group, "integral"),
                    .max_rank = static_cast<int>(group.integer("max_rank")),
                    .quantities = read_quantities(group)};
    const double time = times[index].time;
    if (!std::isfinite(time) || time < 0 || (index > 0 && time <= times[index - 1].time))
      fail_file("{}: the file is damaged: the times in /times do not increase from 0", root.file());
    if (times[index].quantities.size() != times[0].quantities.size())
      fail_file("{}: the file is damaged: the times in /times have different quantities", root.file());
  }
  return times;
}

std::string earlier_function_path(std::size_t index) { return fmt::format("times/{}/solution", index); }

StoredFunction open_time_function(const hdf5::Group& root, std::size_t index) {
  const bool is_last = !root.has(fmt::format("times/{}", index + 1));
  return open_stored_function(root.group(is_last ? "solution" : earlier_function_path(index)));
}

std::size_t time_index(std::span<const TimeRecord> times, double time, std::string_view option) {
  if (times.empty()) refuse("{}: the result is not one of an evolution, and has no times", option);
  const auto distance = [&](const TimeRecord& record) { return std::abs(record.time - time); };
  const auto nearest = std::ranges::min_element(times, {}, distance);
  const std::ptrdiff_t index = nearest - times.begin();
  if (!(distance(*nearest) <= time_resolution * nearest->time))
    refuse("{}: {} is not among the stored times, which are {}", option, time, times_around(times, index));
  return static_cast<std::size_t>(index);
}

}  // namespace htwave
