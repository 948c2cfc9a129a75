#include "solver/eigen_search.hpp"

#include <algorithm>
#include <cmath>

#include "certify/family_matrices.hpp"
#include "core/counters.hpp"
#include "core/fail.hpp"
#include "linalg/products.hpp"
#include "operator/matrix_elements.hpp"
#include "operator/residual.hpp"
#include "solver/eigen_iteration.hpp"
#include "solver/state_sweep.hpp"
#include "space/eigenfunctions.hpp"

namespace htwave {
namespace {

constexpr double candidate_accuracy = 1e-4;
constexpr double start_truncation = 1e-2;  // in L2, of the first members together
/// The candidates for one family are at most this many over the cube root of the dimension.
constexpr double candidate_limit = 320;
constexpr Size most_candidate_levels = 32;   // of a coordinate, unless the family is larger; they make its grid finer
constexpr Size candidates_per_family = 32;   // above three dimensions, where the ranks grow with the members
constexpr double least_independence = 1e-6;  // the squared norm of a combination of candidates

// Separate functions find no state that the candidates lack, so there are many.
constexpr Size fewest_separate_candidates = 600;
constexpr Size candidates_per_function = 3;
constexpr Size values_per_function = 2;  // and these more:
constexpr Size spare_values = 64;

constexpr Size foreign_share = 3;  // times as many Ritz functions are searched for those of one well
constexpr Size spare_well_states = 16;
constexpr double placing_truncation = 0.1;  // in L2, of a function that is only to be located

constexpr Size fewest_tried_wells = 12;
constexpr double well_budget = 200;  // limits the wells times the dimension
/// Of a product's kinetic energy in two dimensions; about the most that correlation can gain on other wells' products.
constexpr double correlation_share = 0.7;
constexpr int dressing_sweeps = 2;
constexpr double dressing_share = 0.1;  // of the spacing, for the residual that these aim for

/// A projection on continuous elements, with members of the norm 1.
CellTensor as_candidates(const Operator& op, const CellTensor& guess) {
  std::vector<Grid> grids = guess.grids;
  const Size most_cells = eigen_cell_limit(members(guess.tensor));
  op.tree().each_leaf([&](int node, int) {
    const Grid& given = guess.grids[node];
    for (double least = narrowest_split;
         grids[node].cells() > most_cells || grids[node].smallest_width() < narrowest_split; least *= 2) {
      grids[node] = {{given.breaks.front()}};
      for (const Position place : given.breaks) {
        if (std::min(place - grids[node].breaks.back(), given.breaks.back() - place) >= least * given.length())
          grids[node].breaks.push_back(place);
      }
      grids[node].breaks.push_back(given.breaks.back());
    }
  });
  const GalerkinSpace space(op, grids, eigen_degree);
  CellTensor family = space.leave(orthogonalise(BlockTensor(static_cast<const HTensor&>(space.enter(guess)))));
  op.tree().each_node([&](int node) {
    if (node != 0) return;
    Vector units = column_norms(family.tensor[0].values);
    for (double& unit : units) unit = std::isnormal(unit) ? 1 / unit : 0;
    scale_columns(family.tensor[0].values.view(), units);
  });
  return family;
}

Size separate_candidates(Size size) { return std::max(fewest_separate_candidates, candidates_per_function * size); }

}  // namespace

double search_bytes(Size size) {
  constexpr double matrices = 7;  // the two, their eigenvectors and the workspace
  return matrices * sizeof(double) * square(static_cast<double>(separate_candidates(size)));
}

EigenSearch::EigenSearch(const Operator& op, Vector well, const std::vector<CellTensor>& guesses, bool has_one_well)
    : op_(op), well_(std::move(well)), has_one_well_(has_one_well), own_levels_(own_levels(op, candidate_accuracy)) {
  for (const CellTensor& guess : guesses) guesses_.push_back(as_candidates(op, guess));
}

const ProductModel& EigenSearch::model() {
  if (!lowest_product_) lowest_product_ = std::move(lowest_products(op_.tree(), own_levels_, 1, 1, 1)[0]);
  if (!model_) model_.emplace(op_, lowest_product_->grids);
  return *model_;
}

const std::vector<Well>& EigenSearch::wells() {
  const PhaseTimer timer(Phase::eigenproblems);
  const ProductModel& own = model();
  if (!wells_) wells_ = well_.empty() ? find_wells(own, lowest_product_.value()) : std::vector{well_around(own, well_)};
  return *wells_;
}

LevelSource EigenSearch::one_body_levels() {
  if (well_.empty()) return own_levels_;
  const Well& well = wells()[0];
  return lies_in(model(), well, lowest_product_.value()) ? own_levels_ : well_levels(model(), well);
}

std::string EigenSearch::well_above_walls(double value) {
  const std::vector<Well>& all = wells();
  const auto inner = std::ranges::find(all, false, &Well::is_at_wall);
  const auto outer = std::ranges::find(all, true, &Well::is_at_wall);
  const bool leans = inner != all.end() && outer != all.end() && (outer < inner || outer->energy < value);
  return leans ? point_text(model(), inner->bottom) : "";
}

Size EigenSearch::add_products(const LevelSource& source, Size count, Size size) {
  const Size before = std::ssize(candidates_);
  std::ranges::move(lowest_products(op_.tree(), source, count, op_.tree().dim() > 3 ? candidates_per_family : count,
                                    std::max(size, most_candidate_levels)),
                    std::back_inserter(candidates_));
  return before;
}

void EigenSearch::find_ritz_functions(Size count) {
  const PhaseTimer timer(Phase::eigenproblems);
  FamilyList families;
  for (const CellTensor& family : candidates_) families.push_back(&family);
  Eigenpairs ritz = ritz_pairs_among(op_, families, least_independence, count);
  values_ = std::move(ritz.values);
  rows_ = std::move(ritz.vectors);
}

// Products are poorer in one well than in another, so each well's lowest one is improved before they compete.
void EigenSearch::add_wells(Size size, Size room) {
  const double dim = op_.tree().dim();
  const auto most =
      std::max(std::min(std::max(fewest_tried_wells, size), static_cast<Size>(well_budget / std::sqrt(dim))), Size{2});
  std::vector<const Well*> tried;
  for (const Well& well : wells()) {
    const bool is_low = well.energy - correlation_share * std::sqrt(2 / dim) * well.kinetic <
                        values_[std::min(size, std::ssize(values_)) - 1];
    if (is_low && std::ssize(tried) < most) tried.push_back(&well);
  }
  if (tried.empty() || (tried.size() == 1 && tried[0]->is_home)) return;
  StateSweeper sweeper(op_);
  for (const Well* well : tried) {
    const Size count = std::max<Size>(std::min(size, room / std::ssize(tried)), 2);
    CellTensor state = some_members(candidates_[add_products(well_levels(model(), *well), count, count)], 0, 1);
    const double spacing = std::max(well->kinetic / dim, spacing_of(op_, Vector{0, 0}));
    for (int sweep = 0; sweep < dressing_sweeps; ++sweep)
      state =
          sweeper
              .swept(state, {dressing_share * spacing / std::sqrt(std::max(well->energy, spacing)), spacing, spacing})
              .state;
    candidates_.push_back(std::move(state));
  }
}

void EigenSearch::seek(Size size, Size least_candidates) {
  const Size wanted = least_candidates > 0 ? values_per_function * size + spare_values : size;
  const Tree& tree = op_.tree();
  candidates_.clear();
  if (!well_.empty()) {
    static_cast<void>(add_products(well_levels(model(), wells()[0]), least_candidates, size));
  } else {
    // The comparison with the reference says how many levels there can be.
    const bool has_two_kinds = has_terms_beyond_lines(op_) && least_candidates == 0;
    const LevelSource reference = reference_levels(op_);
    const auto most = static_cast<Size>(candidate_limit / std::cbrt(tree.dim()) / (has_two_kinds ? 2 : 1));
    Size count = std::max(least_candidates, size + size / 2);
    if (count < most) {
      static_cast<void>(add_products(own_levels_, size, size));
      find_ritz_functions(size);
      candidates_.clear();
      count = std::max<Size>(
          count,
          std::ranges::count_if(product_energies(tree, has_two_kinds ? reference : own_levels_, most),
                                [&](double energy) { return op_.equivalence().lower * energy < values_.back(); }));
    }
    static_cast<void>(add_products(own_levels_, count, size));
    if (has_two_kinds) static_cast<void>(add_products(reference, count, size));
    find_ritz_functions(wanted);
    const std::size_t before = candidates_.size();
    if (!has_one_well_) add_wells(size, std::max(most, count));
    if (candidates_.size() == before && guesses_.empty()) return require_values(size);
  }
  candidates_.insert(candidates_.end(), guesses_.begin(), guesses_.end());
  find_ritz_functions(well_.empty() ? wanted : foreign_share * wanted);
  if (!well_.empty()) keep_states_of_well(size + size / 2 + spare_well_states);
  require_values(size);
}

// High products reach into other wells, and their combinations find the states there.
void EigenSearch::keep_states_of_well(Size count) {
  const PhaseTimer timer(Phase::eigenproblems);
  Size kept = 0;
  for (Size k = 0; k < std::ssize(values_) && kept < count; ++k) {
    CellTensor product = ritz_functions(k, 1, placing_truncation, any_rank);
    product.tensor = recompress(hsvd(std::move(product.tensor)), 0, 1).tensor;
    if (!lies_in(model(), wells()[0], product)) continue;
    values_[kept] = values_[k];
    if (kept < k) std::ranges::copy(rows_.row(k), rows_.row(kept).begin());
    ++kept;
  }
  values_.resize(kept);
}

void EigenSearch::require_values(Size size) const {
  if (std::ssize(values_) < size)
    refuse("--count: the search finds only {} {}, and needs {} with the spare ones; ask for fewer", values_.size(),
           well_.empty() ? "independent functions" : "states in the --well", size);
}

void EigenSearch::seek_many(Size size) {
  seek(size, op_.tree().dim() == 1 ? candidates_per_function * size + spare_values / 4 : separate_candidates(size));
}

CellTensor EigenSearch::lowest_family(Size size, int rank_limit) {
  seek(size, 0);
  CellTensor family = ritz_functions(0, size, start_truncation / std::sqrt(static_cast<double>(size)), rank_limit);
  candidates_.clear();
  return family;
}

// The smallest coefficients are dropped first, as far as they add up to the tolerance.
CellTensor EigenSearch::ritz_functions(Size first, Size count, double tolerance, int rank_limit) const {
  const PhaseTimer timer(Phase::eigenproblems);
  Matrix rows(rows_.view().row_range(first, count));
  for (Size k = 0; k < count; ++k) {
    Vector squares(rows.row(k).begin(), rows.row(k).end());
    for (double& own : squares) own = square(own);
    std::ranges::sort(squares);
    auto kept = squares.begin();
    for (double lost = 0; kept + 1 != squares.end() && (lost += *kept) < square(tolerance);) ++kept;
    for (double& own : rows.row(k)) own = square(own) < *kept ? 0 : own;
  }
  std::vector<FamilyPart> parts;
  Size start = 0;
  for (const CellTensor& family : candidates_) {
    const View own = rows.view().column_range(start, members(family.tensor));
    if (largest_magnitude(own) > 0) parts.push_back({&family, Matrix(own)});
    start += own.columns;
  }
  return combined(parts, tolerance * std::sqrt(static_cast<double>(count)), rank_limit);
}

}  // namespace htwave
