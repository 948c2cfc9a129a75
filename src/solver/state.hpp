// All that an iteration depends on besides the problem and the settings. None of it depends on the number of processes.
// Each struct lists its fields once, for saving and loading alike.
#pragma once

#include <cmath>
#include <map>
#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "htwave/solver/progress.hpp"
#include "space/families.hpp"

namespace htwave {

/// A tensor in a method's own basis: that of the cells of its grids, or wavelets if it has none.
/// States share their iterates, so copying one is cheap.
using Iterate = std::shared_ptr<const CellTensor>;

/// Eigenfunctions are the members of some families in turn.
using Families = std::vector<Iterate>;

[[nodiscard]] FamilyList list_of(const Families& families);
[[nodiscard]] inline Iterate share(CellTensor v) { return std::make_shared<const CellTensor>(std::move(v)); }
[[nodiscard]] inline Iterate share(HTensor wavelets) { return share(CellTensor(std::move(wavelets))); }

struct PracticalState {
  Iterate iterate;
  double expected = 0;  ///< norm of the next residual
  double record = 0;    ///< the least norm so far
  int since_record = 0;
  double certified_residual = HUGE_VAL;  ///< the norm at the last certificate
  double certified_error = 0;            ///< its relative bound

  template <class Visit>
  void fields(const Visit& visit) {
    visit("iterate", iterate);
    visit("expected", expected);
    visit("record", record);
    visit("since_record", since_record);
    visit("certified_residual", certified_residual);
    visit("certified_error", certified_error);
  }
};

struct PaperState {
  Iterate iterate;
  double outer_error = 0;  ///< the paper's epsilon_k
  double record = 1;       ///< the least certified bound when the last outer step ended
  int outer = 0;
  int inner = 0;

  template <class Visit>
  void fields(const Visit& visit) {
    visit("iterate", iterate);
    visit("outer_error", outer_error);
    visit("record", record);
    visit("outer", outer);
    visit("inner", inner);
  }
};

struct GalerkinState {
  Iterate iterate;           ///< on the grids of the next step; zero if the solve is direct
  double norm = 0;           ///< about that of the solution, in energy
  double residual = 1;       ///< relative to that
  double record = HUGE_VAL;  ///< the least relative residual that was certified
  double overrating = 1;     ///< the last truncation's estimated error over its certified one
  double inherited = 0;      ///< the residual in the earlier solve that made the grids; 0 if they are this solve's own
  // The sweeps of a coupled solve. Their errors are relative, in the units of the bound.
  double goal = 1;                    ///< that the last one has aimed for
  double found = 0;                   ///< the error that it has found
  double rate = 0.1;                  ///< that over the one before
  double predicted = 1;               ///< the error that it is taken to have left
  double least_predicted = HUGE_VAL;  ///< since the last certificate
  double rank_tightness = 1;          ///< multiplies what a truncation may cost
  int outer = 0;                      ///< certificates so far
  int inner = 0;                      ///< sweeps since the last one
  int idle = 0;                       ///< of these, the last ones that predicted no gain

  template <class Visit>
  void fields(const Visit& visit) {
    visit("iterate", iterate);
    visit("norm", norm);
    visit("residual", residual);
    visit("record", record);
    visit("overrating", overrating);
    visit("inherited", inherited);
    visit("goal", goal);
    visit("found", found);
    visit("rate", rate);
    visit("predicted", predicted);
    visit("least_predicted", least_predicted);
    visit("rank_tightness", rank_tightness);
    visit("outer", outer);
    visit("inner", inner);
    visit("idle", idle);
  }
};

struct SolverState {
  Iterate best;            ///< the function with the least certified error
  double error_lower = 1;  ///< of that function, relative
  double error_upper = 1;
  double error_absolute = 0;
  double energy_lower = 0;  ///< the solution's squared norm, from all certificates so far
  double energy_upper = 0;
  double noise = 0;        ///< the part of the last relative bound that is owed to the data and to rounding
  double tolerance = 0;    ///< that the iteration has aimed for
  bool concluded = true;   ///< nothing is left to do if the best function meets it
  int stalls = 0;          ///< in a row
  double tightness = 1;    ///< multiplies the method's inner tolerances, and halves with each stall
  int exhausted_rank = 0;  ///< a limit on ranks that has stopped the iteration
  std::int64_t load_exponent = 0;
  std::int64_t operator_exponent = 0;
  std::variant<PracticalState, PaperState, GalerkinState> method{};

  template <class Visit>
  void fields(const Visit& visit) {
    visit("best", best);
    visit("error_lower", error_lower);
    visit("error_upper", error_upper);
    visit("error_absolute", error_absolute);
    visit("energy_lower", energy_lower);
    visit("energy_upper", energy_upper);
    visit("noise", noise);
    visit("tolerance", tolerance);
    visit("concluded", concluded);
    visit("stalls", stalls);
    visit("tightness", tightness);
    visit("exhausted_rank", exhausted_rank);
    visit("load_exponent", load_exponent);
    visit("operator_exponent", operator_exponent);
    std::visit([&](auto& own) { own.fields(visit); }, method);
  }
};

struct FamilyState {
  Families iterate;            ///< on the grids of the next iteration; one family, unless the operator is separable
  Families best;               ///< those with the narrowest intervals
  double cost = HUGE_VAL;      ///< predicted for the iterate, as a relative width
  double certificate_due = 0;  ///< the flops after which an iterate is certified on the way
  double record = HUGE_VAL;    ///< the least cost so far
  double tightness = 1;        ///< multiplies the tolerance that the prediction aims for
  double tolerance = 0;        ///< that the iteration has aimed for
  double best_tolerance = 0;   ///< that the best family was certified for
  int age = 0;                 ///< iterations since the family was started
  int best_age = 0;            ///< the same, when the best family was certified
  int stalls = 0;              ///< in a row
  int exhausted_rank = 0;      ///< a limit on ranks that has stopped the iteration

  template <class Visit>
  void fields(const Visit& visit) {
    visit("iterate", iterate);
    visit("best", best);
    visit("cost", cost);
    visit("certificate_due", certificate_due);
    visit("record", record);
    visit("tightness", tightness);
    visit("tolerance", tolerance);
    visit("best_tolerance", best_tolerance);
    visit("age", age);
    visit("best_age", best_age);
    visit("stalls", stalls);
    visit("exhausted_rank", exhausted_rank);
  }
};

/// Of eigenfunctions that have a tensor each.
struct SeparateState {
  Families functions;       ///< in the order of their values
  Families earlier;         ///< functions with much narrower intervals, if there have been any
  Vector earlier_bounds{};  ///< their intervals
  Vector levels{};          ///< what is known of each function
  Vector pairs{};           ///< rows of two functions' numbers, their L2 product and their energy product
  double tolerance = 0;     ///< that the iteration has aimed for, and with it the accuracy of the operator
  double absolute_tolerance = 0;
  double shift = 0;           ///< of the operator that the numbers are for
  std::int64_t exponent = 0;  ///< likewise
  std::int64_t searched = 0;  ///< as in Stock
  int stalls = 0;             ///< times that the widths were too large though all residuals were as wanted
  int rank_limit = 0;

  template <class Visit>
  void fields(const Visit& visit) {
    visit("functions", functions);
    visit("earlier", earlier);
    visit("earlier_bounds", earlier_bounds);
    visit("levels", levels);
    visit("pairs", pairs);
    visit("tolerance", tolerance);
    visit("absolute_tolerance", absolute_tolerance);
    visit("shift", shift);
    visit("exponent", exponent);
    visit("searched", searched);
    visit("stalls", stalls);
    visit("rank_limit", rank_limit);
  }
};

/// A state and its history, as a checkpoint holds them.
struct StateRecord {
  static constexpr int current_version = 2;

  int version = current_version;
  std::map<std::string, double> numbers{};
  std::map<std::string, Iterate> tensors{};
  std::map<std::string, Vector> arrays{};
  std::vector<Progress> history{};
  bool may_be_foreign = false;  ///< its problem could not be compared, so none of its bounds can be trusted

  /// Whether it was written before the last correction of a false bound.
  [[nodiscard]] bool has_outdated_bounds() const;
};

/// For a SolverState, a FamilyState or a SeparateState.
template <class State>
[[nodiscard]] StateRecord to_record(State state, std::vector<Progress> history);
/// Sets all fields. Throws a file error if one is missing or inconsistent. Collective.
template <class State>
void load_fields(const StateRecord& record, State& state);

}  // namespace htwave
