#include "solver/evolution_state.hpp"

#include "core/fail.hpp"
#include "solver/state_fields.hpp"

namespace htwave {
namespace {

/// The state with its stored moments as one list of functions and one of numbers.
struct FlatEvolution {
  EvolutionState state;
  Families functions{};
  Vector rows{};

  template <class Visit>
  void fields(const Visit& visit) {
    state.now.numbers(visit);
    visit("function", state.now.function);
    visit("bases", state.slabs.bases);
    visit("length", state.slabs.length);
    visit("decay", state.slabs.decay);
    visit("underrating", state.slabs.underrating);
    visit("rank_underrating", state.slabs.rank_underrating);
    visit("slabs", state.slabs.count);
    visit("layer_start", state.layer.start);
    visit("layer_end", state.layer.end);
    visit("layer_smoothed", state.layer.smoothed);
    visit("layer_others", state.layer.others);
    visit("stored", functions);
    visit("stored_numbers", rows);
    visit("pass", state.pass);
    visit("tightness", state.tightness);
    visit("shortfall", state.shortfall);
    visit("stalls", state.stalls);
    visit("exhausted_rank", state.exhausted_rank);
    visit("cause", state.cause);
    visit("aim", state.aim);
  }
};

}  // namespace

StateRecord record_of(EvolutionState state, std::vector<Progress> history) {
  FlatEvolution flat{std::move(state)};
  for (Moment& moment : flat.state.stored) {
    flat.functions.push_back(moment.function);
    moment.numbers([&](const char*, auto number) { flat.rows.push_back(static_cast<double>(number)); });
  }
  return to_record(std::move(flat), std::move(history));
}

EvolutionState evolution_state(const StateRecord& record) {
  FlatEvolution flat;
  load_fields(record, flat);
  auto next = flat.rows.begin();
  for (const Iterate& function : flat.functions) {
    check_consistency(function->tensor, "a tensor of the checkpoint");
    flat.state.stored.emplace_back(Moment{.function = function})
        .numbers([&]<class Number>(const char* name, Number& own) {
          if (next == flat.rows.end() || !is_storable<Number>(*next))
            fail_file("the checkpoint lacks a stored '{}'", name);
          own = static_cast<Number>(*next++);
        });
  }
  return std::move(flat.state);
}

}  // namespace htwave
