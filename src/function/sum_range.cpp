// Branch and bound over boxes, whose sides are runs of cells in the coordinates that several products share.
#include "function/sum_range.hpp"

#include <queue>

#include "function/resolve_coefficient.hpp"
#include "parallel/decisions.hpp"

namespace htwave {
namespace {

constexpr int side_halvings = 7;
constexpr double cell_accuracy = 1e-6;
constexpr int cell_scan_level = 8;
constexpr double cell_rounding = 1e-14;                                      // of a factor's largest value
constexpr double sliver_width = 4 * std::numeric_limits<double>::epsilon();  // of its place
constexpr double settled_spread = 0.02;  // of a bound; a box whose sides add less than this to it is not split
constexpr std::size_t most_shared_functions = 400;
constexpr std::size_t most_factor_visits = 1'000'000;

/// The ranges of one function on all cells, on the two halves of them, and so on. Run r has the halves 2 r and 2 r + 1.
using RunRanges = std::vector<Range>;

struct SumTerm {
  Range coefficient;  // with the factors that no other product's coordinates have
  std::vector<std::pair<std::size_t, const RunRanges*>> factors;  // by the number of the shared coordinate
};

/// Bounds of a sum from below, on a box with one run in each shared coordinate.
struct SumBox {
  double bound = 0;
  std::vector<std::size_t> runs;
  int depth = 0;
  std::optional<std::size_t> widest{};  // the coordinate to split, unless the box is settled

  /// The queue gives the lowest bound first, and among equals the smallest box.
  bool operator<(const SumBox& other) const { return bound != other.bound ? bound > other.bound : depth < other.depth; }
};

RunRanges run_ranges(const Coefficient& f, const Grid& grid, Slivers slivers) {
  const Vector lower = cell_floors(f, grid);
  const Vector negated_upper = cell_floors(affine(f, -1), grid);
  const Vector smallest = cell_minima(f.grid(), f.smallest, grid);
  const Vector largest = cell_maxima(f.grid(), f.largest, grid);
  const std::size_t first = std::bit_ceil(lower.size());
  RunRanges runs(2 * first, Range::empty());
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const bool is_sliver = smallest[cell] < largest[cell] &&
                           grid.breaks[cell + 1] - grid.breaks[cell] <= sliver_width * std::abs(grid.breaks[cell]);
    if (is_sliver && slivers == Slivers::skip) continue;
    const Range whole(smallest[cell], largest[cell]);
    runs[first + cell] =
        intersect(widen(Range::hull(lower[cell], -negated_upper[cell]), cell_rounding * norm(whole)), whole);
  }
  for (std::size_t run = first - 1; run > 0; --run) runs[run] = hull(runs[2 * run], runs[2 * run + 1]);
  return runs;
}

/// Nothing if the box has no cells.
std::optional<SumBox> enclosed(std::span<const SumTerm> terms, double sign, SumBox box) {
  Range sum = 0.0;
  Vector spreads(box.runs.size());
  for (const auto& [coefficient, factors] : terms) {
    Range product = sign * coefficient;
    for (const auto& [k, ranges] : factors) product *= (*ranges)[box.runs[k]];
    if (empty(product)) return std::nullopt;
    sum += product;
    for (const auto& [k, ranges] : factors) {
      const Range& own = (*ranges)[box.runs[k]];
      if (2 * box.runs[k] < ranges->size() && norm(own) > 0) spreads[k] += norm(product) * width(own) / norm(own);
    }
  }
  box.bound = sum.lower();
  const auto widest = std::ranges::max_element(spreads);
  box.widest = *widest > settled_spread * std::abs(box.bound) ? std::optional(widest - spreads.begin()) : std::nullopt;
  return box;
}

double least_of(std::span<const SumTerm> terms, std::size_t shared, double sign) {
  std::size_t visits = terms.size();
  for (const SumTerm& term : terms) visits += term.factors.size();
  std::priority_queue<SumBox> queue;
  const auto add = [&](SumBox box) {
    if (std::optional<SumBox> found = enclosed(terms, sign, std::move(box))) queue.push(std::move(*found));
  };
  add({.runs = std::vector<std::size_t>(shared, 1)});
  for (std::size_t spent = 0; !queue.empty() && queue.top().widest && spent < most_factor_visits; spent += 2 * visits) {
    SumBox half = queue.top();
    queue.pop();
    std::size_t& run = half.runs[half.widest.value_or(0)];
    ++half.depth;
    run *= 2;
    add(half);
    ++run;
    add(half);
  }
  return queue.empty() ? -infinity : queue.top().bound;
}

/// `whole` has the range of each factor of each product, in their order.
Range range_on_cells(const SparseSum& sum, const std::vector<Range>& whole, const FunctionTable& table,
                     std::span<const Span> spans, Slivers slivers) {
  std::map<int, int> uses;
  for (const SparseSum::Product& product : sum.products) {
    for (const SparseSum::Factor& factor : product.factors) ++uses[factor.coordinate];
  }
  std::map<int, std::map<int, double>> sizes;  // of the functions of each shared coordinate
  auto next = whole.begin();
  for (const SparseSum::Product& product : sum.products) {
    for (const auto& [i, function] : product.factors) {
      const double size = norm(*next++);
      if (uses[i] > 1) sizes[i][function] = std::max(size, std::numeric_limits<double>::min());
    }
  }
  std::size_t count = 0;
  for (const auto& [i, functions] : sizes) count += functions.size();
  if (count == 0 || count > most_shared_functions) return Range::whole();

  std::map<int, std::map<int, RunRanges>> ranges;
  for (const auto& [i, functions] : sizes) {
    Grid grid = spans[i].grid();
    for (int k = 0; k < side_halvings; ++k) grid = halved(grid);
    std::map<int, Coefficient> fits;
    for (const auto& [function, size] : functions) {
      fits[function] =
          resolve_coefficient(table[function], spans[i], {cell_accuracy, size, cell_scan_level, "a function"});
      grid = with_breaks(grid, fits[function].grid().breaks);
    }
    for (const auto& [function, fit] : fits) ranges[i][function] = run_ranges(fit, grid, slivers);
  }
  std::vector<SumTerm> terms;
  next = whole.begin();
  for (const auto& [coefficient, factors] : sum.products) {
    SumTerm& term = terms.emplace_back(SumTerm{coefficient.value(), {}});
    for (const auto& [i, function] : factors) {
      const Range own = *next++;
      if (const auto shared = ranges.find(i); shared != ranges.end()) {
        term.factors.emplace_back(std::distance(ranges.begin(), shared), &shared->second.at(function));
      } else {
        term.coefficient *= own;
      }
    }
  }
  return {least_of(terms, ranges.size(), 1), -least_of(terms, ranges.size(), -1)};
}

}  // namespace

Range range_of_sum(const SparseSum& sum, FunctionTable& table, std::span<const Span> spans, Slivers slivers) {
  std::vector<Range> whole;
  Range plain = 0.0;
  for (const auto& [coefficient, factors] : sum.products) {
    Range product = coefficient.value();
    for (const auto& [i, function] : factors) product *= whole.emplace_back(table.range(function, spans[i]));
    plain += product;
  }
  const Vector ends = decided([&] {
    const Range on_cells = is_bounded(plain) ? range_on_cells(sum, whole, table, spans, slivers) : plain;
    const Range both = overlap(plain, on_cells) ? intersect(plain, on_cells) : plain;
    return Vector{both.lower(), both.upper()};
  });
  return widen(Range(ends[0], ends[1]), sum.error.value());
}

}  // namespace htwave
