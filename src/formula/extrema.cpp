#include "formula/extrema.hpp"

#include <queue>

#include "core/contradiction.hpp"
#include "formula/encloser.hpp"

namespace htwave {
namespace {

constexpr int most_bisections = 20'000;
/// Near zero doubles could be halved a thousand times, to no purpose.
constexpr double narrowest_share = 0x1p-60;
constexpr double witness_share = 0.381966;  // of a cell; a place that no bound is derived from

struct Candidate {
  double bound;
  Range cell;

  /// The queue gives the lowest bound first, and among equals the narrowest cell.
  bool operator<(const Candidate& other) const {
    return bound != other.bound ? bound > other.bound : width(cell) > width(other.cell);
  }
};

class Search {
 public:
  explicit Search(const Expression& expression) : encloser_(expression), formula_(expression) {}

  /// Encloses the value at x, and keeps it if it is the least so far.
  Range probe(double x) {
    if (const double value = formula_(x); value < best.attained) best = {0, value, x};
    const Range range = encloser_.values({x}).range;
    if (x == best.place && is_bounded(range)) rounding = width(range);
    return range;
  }

  /// The plain enclosure, tightened by monotonicity or by Taylor's theorem about the middle.
  void add(const Range& cell) {
    const Taylor series = encloser_.taylor({cell}, 0, 1.0, 3);
    if (empty(series[0])) return;
    // A value on the boundary may belong to another branch of the formula than those inside.
    const auto limit_at = [&](double x) {
      const Range value = probe(x);
      return series.skips_boundary ? encloser_.taylor({intersect(with_neighbours(x), cell)}, 0, 1.0, 2)[0] : value;
    };
    const double middle = median(cell);
    const Range at_middle = limit_at(middle);
    double bound = series[0].lower();
    if (series.valid > 1 && !series.may_be_undefined) {
      const Range offset = cell - middle;
      if (!zero_in(series[1]))
        bound = std::max(bound, limit_at(series[1].lower() > 0 ? cell.lower() : cell.upper()).lower());
      bound = std::max(bound, (at_middle + series[1] * offset).lower());
      if (series.valid > 2) {
        const Taylor local = encloser_.taylor({intersect(with_neighbours(middle), cell)}, 0, 1.0, 2);
        if (local.valid > 1)
          bound = std::max(bound, (at_middle + local[1] * offset + series[2] * square(offset)).lower());
      }
    }
    const double witness = std::lerp(cell.lower(), cell.upper(), witness_share);
    if (cell.lower() < witness && witness < cell.upper() && encloser_.values({witness}).range.upper() < bound)
      contradiction("a formula is below its lower bound {} at x = {}", bound, witness);
    queue.push({bound, cell});
  }

  Minimum best{0, infinity, 0};
  double rounding = 0;  ///< of the best value
  std::priority_queue<Candidate> queue;

 private:
  Encloser encloser_;
  Formula formula_;
};

}  // namespace

Minimum minimum_of(const Expression& expression, double lower, double upper, double relative_gap) {
  Search search(expression);
  search.probe(lower);
  search.probe(upper);
  search.add({lower, upper});
  // Cells that are too narrow to halve leave the queue, but their bounds still count.
  double settled = infinity;
  for (int count = 0; count < most_bisections && !search.queue.empty(); ++count) {
    const auto [bound, cell] = search.queue.top();
    const double gap = relative_gap * std::abs(search.best.attained) + 2 * search.rounding;
    if (bound >= settled || (std::isfinite(gap) && bound >= search.best.attained - gap)) break;
    search.queue.pop();
    const double middle = median(cell);
    if (middle <= cell.lower() || middle >= cell.upper() || width(cell) < narrowest_share * (upper - lower)) {
      search.probe(cell.lower());
      search.probe(cell.upper());
      settled = bound;
      continue;
    }
    search.add({cell.lower(), middle});
    search.add({middle, cell.upper()});
  }
  search.best.bound =
      std::min({settled, search.queue.empty() ? settled : search.queue.top().bound, search.best.attained});
  return search.best;
}

}  // namespace htwave
