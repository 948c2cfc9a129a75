#include "io/summary.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <nlohmann/json.hpp>

#include "htwave/version.hpp"

namespace htwave {
namespace {

using Json = nlohmann::ordered_json;

/// `direction` is -1 or 1 for the ends of an interval, whose doubles are rounded outwards, and otherwise 0.
void put(Json& object, const std::string& name, Scaled value, int direction = 0) {
  double nearest = value.value();
  const Scaled shortfall = std::isfinite(nearest) ? value - nearest : 0;
  if (shortfall.mantissa() * direction > 0) {
    nearest = std::nextafter(nearest, direction * std::numeric_limits<double>::infinity());
  }
  object[name] = nearest;
  if (value.fits_double() || !std::isfinite(value.mantissa())) return;
  object[name + "_mantissa"] = value.mantissa();
  object[name + "_exponent"] = value.exponent();
}

Json with_interval(Json object, const Interval& interval) {
  put(object, "lower", interval.lower, -1);
  put(object, "upper", interval.upper, 1);
  return object;
}

Json quantity_list(const std::vector<Quantity>& quantities) {
  Json list = Json::array();
  for (const Quantity& quantity : quantities) {
    list.push_back(with_interval({{"expression", quantity.expression}}, quantity.interval));
    if (quantity.deviation) list.back()["standard_deviation"] = with_interval({}, *quantity.deviation);
    if (!quantity.sobol) continue;
    Json& sobol = list.back()["sobol"];
    for (const Interval& index : quantity.sobol->first) sobol["first"].push_back(with_interval({}, index));
    for (const Interval& index : quantity.sobol->total) sobol["total"].push_back(with_interval({}, index));
  }
  return list;
}

Json time_list(const std::vector<TimeRecord>& times) {
  Json list = Json::array();
  for (const TimeRecord& record : times) {
    Json entry{{"time", record.time}, {"error_upper", record.error_upper}, {"error_estimate", record.error_estimate}};
    put(entry, "integral", record.integral);
    entry["quantities"] = quantity_list(record.quantities);
    entry["max_rank"] = record.max_rank;
    list.push_back(std::move(entry));
  }
  return list;
}

template <class T>
std::vector<T> per_process(const Costs& costs, T Counters::*member) {
  std::vector<T> values;
  values.reserve(costs.processes.size());
  for (const Counters& process : costs.processes) values.push_back(process.*member);
  return values;
}

double largest(const Costs& costs, double Counters::*member) { return std::ranges::max(per_process(costs, member)); }

/// After the eigenvalues.
void put_state_findings(Json& summary, const StateFindings& findings) {
  for (std::size_t k = 0; k < findings.assignments.size(); ++k) {
    for (const auto& [numbers, weight] : findings.assignments[k])
      summary["eigenvalues"][k]["assignment"].push_back({{"quantum_numbers", numbers}, {"weight", weight}});
  }
  summary["matrices"] = Json::array();
  for (const auto& [expression, values] : findings.matrices)
    summary["matrices"].push_back({{"expression", expression}, {"values", values}});
}

void put_costs(Json& summary, const Costs& costs) {
  summary["seconds"] = costs.seconds;
  for (std::size_t phase = 0; phase < phase_names.size(); ++phase) {
    summary["phase_seconds"][std::string(phase_names[phase])] = costs.processes[0].seconds[phase];
  }
  summary["checkpoints"] = costs.checkpoints;
  summary["checkpoint_seconds"] = costs.checkpoint_seconds;
  summary["flops_per_process"] = per_process(costs, &Counters::flops);
  summary["bytes_sent_per_process"] = per_process(costs, &Counters::bytes_sent);
  summary["messages_sent_per_process"] = per_process(costs, &Counters::messages_sent);
  summary["peak_tensor_bytes_per_process"] = per_process(costs, &Counters::peak_matrix_bytes);
  summary["peak_memory_bytes_per_process"] = costs.peak_resident_bytes;
  summary["critical_path"] = {{"flops", largest(costs, &Counters::critical_flops)},
                              {"messages", largest(costs, &Counters::critical_messages)},
                              {"bytes", largest(costs, &Counters::critical_bytes)}};
  std::int64_t scalapack_calls = 0;
  for (const Counters& process : costs.processes) scalapack_calls += process.scalapack_calls;
  summary["scalapack_calls"] = scalapack_calls;
}

}  // namespace

std::string summary_json(const MainSolve& solver, const Outcome& outcome, const RunRecord& run,
                         const Findings& findings, const Costs& costs) {
  const std::vector<Quantity>& quantities = findings.quantities;
  Json summary;
  summary["status"] = name_of(outcome.reason);
  summary["error_lower"] = outcome.error_lower;
  summary["error_upper"] = outcome.error_upper;
  summary["norm_shift"] = outcome.norm_shift;
  summary["data_error"] = name_of(weakest(outcome.rigour, quantities));
  put(summary, "integral", outcome.integral);
  if (findings.times.empty()) summary["energy"] = with_interval({}, outcome.energy);
  summary["quantities"] = quantity_list(quantities);
  if (outcome.proven) {
    summary["norm_weight"] = run.norm_weight.formula;
    summary["proven"] = *outcome.proven;
  }
  if (!findings.times.empty()) {
    summary["growth_rate"] = outcome.growth_rate;
    summary["time"] = findings.times.back().time;
    summary["until"] = run.until;
    summary["times"] = time_list(findings.times);
  }
  for (const auto& [at, found] : findings.points) {
    Json point{{"at", at}};
    put(point, "value", found.value);
    put(point, "error", found.error, 1);
    summary["points"].push_back(std::move(point));
  }
  for (std::size_t k = 0; k < outcome.eigenvalues.size(); ++k) {
    const auto& [lower, value, upper, proven] = outcome.eigenvalues[k];
    summary["eigenvalues"].push_back(
        {{"lower", lower}, {"value", value}, {"upper", upper}, {"proven", proven}, {"radius", outcome.radii[k]}});
  }
  if (!outcome.eigenvalues.empty()) put_state_findings(summary, findings.states);
  summary["iterations"] = solver.history().size();
  summary["resumed_from"] = run.provenance.resumed_from;
  summary["max_rank"] = outcome.max_rank;
  summary["max_intermediate_rank"] = outcome.max_intermediate_rank;
  summary["coefficients"] = outcome.coefficients;
  summary["max_level"] = outcome.max_level;
  summary["dim"] = solver.dim();
  summary["parameters"] = solver.tree().dim() - solver.dim();
  summary["method"] = name_of(run.settings.method);
  summary["tolerance"] = run.settings.tolerance;
  summary["processes"] = run.provenance.processes;
  summary["version"] = HTWAVE_VERSION;
  put_costs(summary, costs);
  return summary.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

std::string history_csv(const std::vector<Progress>& history) {
  std::string text;
  const auto add_line = [&](const auto& cell) {
    for (const ProgressField& field : progress_fields()) text += fmt::format("{},", cell(field));
    text.back() = '\n';
  };
  add_line([](const ProgressField& field) { return field.name; });
  for (const Progress& row : history) add_line([&](const ProgressField& field) { return field.get(row); });
  return text;
}

}  // namespace htwave
