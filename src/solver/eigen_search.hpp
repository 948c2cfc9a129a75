#pragma once

#include "engine/wells.hpp"
#include "space/families.hpp"

namespace htwave {

/// The first eigenfunctions. A sweep follows the residuals, so it finds no state that these lack by symmetry or because
/// it lives elsewhere. They are the Ritz functions among many *candidates*; see "The search" in
/// docs/eigenvalue-solver.md. All members are collective.
class EigenSearch {
 public:
  /// With a `well`, a point by the coordinates of the tree, only its states are sought. The members of the `guesses`
  /// are candidates too, and may be any functions. No wells are sought if it is known that the potential
  /// `has_one_well`. `op` must outlive the search.
  EigenSearch(const Operator& op, Vector well, const std::vector<CellTensor>& guesses, bool has_one_well = false);

  /// The lowest `size` Ritz functions, as one family.
  [[nodiscard]] CellTensor lowest_family(Size size, int rank_limit);

  /// For functions that are to be refined one by one: finds at least `size` Ritz values, and more that may be needed.
  void seek_many(Size size);
  /// Of the last search.
  [[nodiscard]] const Vector& values() const { return values_; }
  /// Some of its Ritz functions, which are truncated to about `tolerance` each.
  [[nodiscard]] CellTensor ritz_functions(Size first, Size count, double tolerance, int rank_limit) const;

  /// If states below this value lean on the walls, though the potential has a well within the box: that well's bottom,
  /// as --well takes it. Otherwise empty.
  [[nodiscard]] std::string well_above_walls(double value);
  /// Of each coordinate alone, or of its mean field if a well is followed in which those do not lie. They refer to the
  /// search.
  [[nodiscard]] LevelSource one_body_levels();
  /// Of the coupling terms' factors, in the lowest state.
  [[nodiscard]] const ProductModel& model();

 private:
  void seek(Size size, Size least_candidates);
  [[nodiscard]] Size add_products(const LevelSource& source, Size count, Size size);
  void keep_states_of_well(Size count);
  void require_values(Size size) const;
  void add_wells(Size size, Size room);
  void find_ritz_functions(Size count);
  [[nodiscard]] const std::vector<Well>& wells();

  const Operator& op_;
  Vector well_;
  bool has_one_well_;
  std::vector<CellTensor> guesses_;
  LevelSource own_levels_;
  std::optional<CellTensor> lowest_product_;
  std::optional<ProductModel> model_;
  std::optional<std::vector<Well>> wells_;
  std::vector<CellTensor> candidates_;
  Vector values_;
  Matrix rows_;  // of the Ritz functions in the candidates
};

/// About the bytes that the search for so many separate functions needs on one process.
[[nodiscard]] double search_bytes(Size size);

}  // namespace htwave
