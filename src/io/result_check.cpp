#include "io/result_check.hpp"

#include <cmath>
#include <string_view>

#include "core/fail.hpp"
#include "io/findings.hpp"
#include "io/run_record.hpp"
#include "io/stored_states.hpp"
#include "io/stored_times.hpp"

namespace htwave {

void require_meaningful_statements(const hdf5::Group& root) {
  const auto require = [&](bool holds, std::string_view what) {
    if (!holds) fail_file("{}: the file is damaged: {} is not a number, or has swapped ends", root.file(), what);
  };
  const auto is_number = [](Scaled number) { return !std::isnan(number.mantissa()); };
  const auto is_interval = [&](Scaled lower, Scaled upper) {
    return is_number(lower) && is_number(upper) && !(upper < lower);
  };
  const std::vector<Eigenvalue> eigenvalues = read_eigenvalues(root);
  if (const int count = read_count(root); count != std::ssize(eigenvalues))
    fail_file("{}: the file is damaged: /eigen has {} of {} eigenvalues", root.file(), eigenvalues.size(), count);
  if (!eigenvalues.empty()) static_cast<void>(open_stored_states(root));
  static_cast<void>(read_radii(root));
  for (const Eigenvalue& level : eigenvalues) require(level.lower <= level.upper, "an interval in /eigen/values");
  static_cast<void>(read_state_findings(root, eigenvalues.size()));

  const hdf5::Group certificate = root.group("certificate");
  const double error_lower = certificate.number("error_lower");
  require(0 <= error_lower && error_lower <= certificate.number("error_upper"), "the error in /certificate");
  require(is_interval(read_wide(certificate, "energy_lower"), read_wide(certificate, "energy_upper")),
          "the energy in /certificate");
  require(!certificate.has_attribute("norm_shift") || certificate.number("norm_shift") >= 0,
          "the norm_shift in /certificate");
  require(is_number(read_wide(certificate, "integral")), "the integral in /certificate");
  const auto require_intervals = [&](const std::vector<Quantity>& quantities, std::string_view what) {
    for (const Quantity& quantity : quantities) {
      for (const Interval& interval : {quantity.interval, quantity.deviation.value_or(Interval{})})
        require(is_interval(interval.lower, interval.upper), what);
    }
  };
  require_intervals(read_quantities(root), "an interval in /quantities");
  const std::vector<TimeRecord> times = read_times(root);
  if (times.empty() != (read_until(root) == 0))
    fail_file("{}: the file is damaged: /times does not fit /settings", root.file());
  for (std::size_t index = 0; index < times.size(); ++index) {
    const TimeRecord& record = times[index];
    require(record.error_upper >= 0 && record.error_estimate >= 0 && is_number(record.integral),
            "an error or an integral in /times");
    require_intervals(record.quantities, "an interval in /times");
    static_cast<void>(open_time_function(root, index));
  }
  for (const PointRecord& point : read_point_records(root))
    require(is_number(point.found.value) && is_interval(0, point.found.error), "a value or an error in /points");
}

}  // namespace htwave
