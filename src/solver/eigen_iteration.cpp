#include "solver/eigen_iteration.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "solver/element_iterates.hpp"
#include "space/eigenfunctions.hpp"

namespace htwave {
namespace {

constexpr double telling_noise = 0.1;   // of a width
constexpr double width_over_noise = 3;  // no width gets much below this multiple of its own noise
constexpr double worthwhile_gain = 2;   // of a width, for which a result holds earlier functions too

}  // namespace

double spacing_of(const Operator& op, std::span<const double> values) {
  const double spread = values.back() - values.front();
  return std::max(spread / std::sqrt(static_cast<double>(values.size() - 1)), 1e-3 * op.floor() / op.tree().dim());
}

bool EigenIteration::is_at_floor() const { return certificate_.noise >= telling_noise * certificate_.width; }

bool EigenIteration::is_below_noise() const {
  return certificate_.noise > setting_.settings.tolerance / 1.1 &&
         certificate_.width <= width_over_noise * certificate_.noise;
}

CertifiedStates EigenIteration::with_earlier(CertifiedStates newer, const CertifiedStates& earlier) const {
  if (earlier.families.empty() || earlier.certificate.is_refuted_by(newer.certificate)) return newer;
  EigenCertificate both = setting_.certifier.merged(newer.certificate, earlier.certificate);
  if (!(worthwhile_gain * both.width < newer.certificate.width)) return newer;
  return {std::move(newer.families), std::move(both), earlier.families};
}

void EigenIteration::check_families(const Families& families) const {
  Size size = 0;
  for (const Iterate& family : families) {
    check_cells(setting_.op, *family, eigen_degree + 1);
    size += members(family->tensor);
  }
  if (size <= setting_.count) fail_file("the checkpoint has too few eigenfunctions");
}

void EigenIteration::describe(const Families& families, const EigenCertificate& certificate, double predicted,
                              Progress& row) const {
  const Usage usage = element_usage(*families.back(), ends_of(setting_.op));
  row.error_lower = 0;
  row.error_upper = certificate.relative_width;
  row.estimate = row.residual = predicted;
  row.max_rank = 1;
  for (const Iterate& family : families) row.max_rank = std::max(row.max_rank, max_rank(family->tensor));
  row.coefficients = usage.coefficients;
  row.max_level = usage.max_level;
}

}  // namespace htwave
