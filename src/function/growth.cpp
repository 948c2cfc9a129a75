#include "function/growth.hpp"

#include "formula/encloser.hpp"
#include "function/interpolation.hpp"

namespace htwave {
namespace {

constexpr double probe_ratio = 4;
constexpr int order_probes = 4;

}  // namespace

// Differences of samples are compared, so that a constant beside the pole does not hide it.
double pole_order(const std::function<double(double)>& f, const Span& span, const Span& cell) {
  double steepest = 0;
  for (const double direction : {-1.0, 1.0}) {
    Vector values;
    for (int k = 0; k < order_probes + 2; ++k) {
      const double x = cell.lower + direction * first_pole_probe * std::pow(probe_ratio, k) * cell.length();
      if (span.lower < x && x < span.upper) values.push_back(f(x));
    }
    double growth = std::ssize(values) == order_probes + 2 ? infinity : 1;
    for (std::size_t k = 2; k < values.size(); ++k) {
      const double ratio = (values[k - 2] - values[k - 1]) / (values[k - 1] - values[k]);
      growth = std::isfinite(ratio) && ratio > 1 ? std::min(growth, ratio) : 1;
    }
    steepest = std::max(steepest, std::log(growth) / std::log(probe_ratio));
  }
  return steepest;
}

double least_growth(const Univariate& f, const Span& span, const Span& part, int end, int power, Rigour& rigour) {
  const double place = end == 0 ? part.lower : part.upper;
  const double reach = part.length() / span.length();
  if (f.formula() != nullptr) {
    Encloser encloser(*f.formula());
    const Taylor series = encloser.taylor({enclose(part, {})}, 0, enclose_length(span, {}), 3);
    const Range first = series.skips_boundary ? series[0] : encloser.values({place}).range;
    if (series.valid > 1 && !series.may_be_undefined && first.lower() >= 0) {
      const double slope = end == 0 ? series[1].lower() : -series[1].upper();
      if (slope >= 0) return power == 1 ? slope : std::max(slope / reach, series.valid > 2 ? series[2].lower() : 0);
    }
  }
  rigour = std::max(rigour, Rigour::singular);
  const auto growth = [&, value = f.callable()](double share) {
    const double x = part.at({}, end == 0 ? share : 1 - share);
    return value(x) * std::pow(span.length() / std::abs(x - place), power);
  };
  const double outer = growth(1);
  const double inner = growth(0x1p-12);
  return inner > outer / 2 ? std::min(inner, outer) : 0;
}

}  // namespace htwave
