#include "engine/coupling_order.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

#include "core/watch.hpp"
#include "operator/leaves.hpp"

namespace htwave {
namespace {

constexpr int fewest_ordered = 4;              // coordinates; fewer have no edge with two on each side
constexpr double ordering_work = 2e8;          // in coordinates of couplings visited
constexpr double least_order_gain = 1.3;       // of the cost, for which the users' order is given up
constexpr double excitation_over_kinetic = 4;  // as for a harmonic oscillator

/// Coordinates that a term joins, and about how many singular values of note it adds to an edge that it crosses.
struct Coupling {
  std::vector<int> coordinates;
  double weight = 0;
};

// By perturbation theory, a term adds a part of the size of its fluctuation over the energy that it excites.
std::vector<Coupling> couplings_of(const Form& form, const ProductModel& model, const ProductModel::Product& ground) {
  const ProductSum& products = form.products;
  std::map<std::vector<int>, double> squares;
  for (Size p = 0; p < products.size(); ++p) {
    poll_limits();
    std::vector<int> coordinates;
    double size = 1;
    double energy = 0;
    int derivatives = 0;
    for (std::uint32_t k = products.starts[p]; k < products.starts[p + 1]; ++k) {
      const auto [i, number] = products.factors[k];
      const int own = std::popcount(static_cast<unsigned>(form.axes[i].factors[number].derivatives));
      size *= own > 0 ? std::pow(ground.kinetic_energies[i], own / 2.0)
                      : model.spread(ground, i, TreeOperator::first_open_state + number);
      energy += excitation_over_kinetic * ground.kinetic_energies[i];
      derivatives += own;
      coordinates.push_back(i);
    }
    const double amplitude =
        (products.coefficients[p] * coefficient_unit(derivatives, model.op().exponent())).value() * size / energy;
    if (std::isfinite(amplitude)) squares[coordinates] += square(amplitude);
  }
  std::vector<Coupling> couplings;
  couplings.reserve(squares.size());
  for (const auto& [coordinates, squared] : squares) couplings.push_back({coordinates, std::sqrt(squared)});
  return couplings;
}

/// The work at a node is the third power of its ranks.
double order_cost(const std::vector<Coupling>& couplings, const std::vector<int>& order) {
  poll_limits();
  std::vector<int> places(order.size());
  for (int k = 0; k < std::ssize(order); ++k) places[order[k]] = k;
  Vector changes(order.size());
  for (const auto& [coordinates, weight] : couplings) {
    const auto [first, last] = std::ranges::minmax(coordinates, {}, [&](int i) { return places[i]; });
    changes[places[first]] += weight;
    changes[places[last]] -= weight;
  }
  double crossing = 0;
  double cost = 0;
  for (const double change : changes) {
    crossing += change;
    cost += std::abs(crossing) * square(crossing);
  }
  return cost;
}

/// Starts at the coordinate that is coupled least, and takes the one that is coupled most to the latest ones next.
std::vector<int> greedy_order(const std::vector<Coupling>& couplings, int dim) {
  std::vector<std::vector<const Coupling*>> touching(dim);
  Vector pulls(dim);
  for (const Coupling& coupling : couplings) {
    for (const int i : coupling.coordinates) {
      touching[i].push_back(&coupling);
      pulls[i] -= coupling.weight;
    }
  }
  std::vector<int> order;
  while (std::ssize(order) < dim) {
    poll_limits();
    const auto next = static_cast<int>(std::ranges::max_element(pulls) - pulls.begin());
    if (order.empty()) std::ranges::fill(pulls, 0.0);
    order.push_back(next);
    pulls[next] = -HUGE_VAL;
    for (const Coupling* coupling : touching[next]) {
      for (const int i : coupling->coordinates) pulls[i] += coupling->weight;
    }
  }
  return order;
}

/// Moves one coordinate at a time to another place, while that gains and the `tries` last.
double improve_order(const std::vector<Coupling>& couplings, std::vector<int>& order, double tries) {
  double cost = order_cost(couplings, order);
  const auto dim = std::ssize(order);
  for (Size distance = 1; distance < dim && tries > 0; ++distance) {
    bool has_gained = false;
    for (Size first = 0; first + distance < dim && tries > 0; ++first) {
      for (const Size turn : {Size{1}, distance}) {
        std::vector<int> other = order;
        std::rotate(other.begin() + first, other.begin() + first + turn, other.begin() + first + distance + 1);
        const double own = order_cost(couplings, other);
        --tries;
        if (!(own < (1 - 1e-9) * cost)) continue;
        cost = own;
        order = std::move(other);
        has_gained = true;
      }
    }
    if (has_gained) distance = 0;
  }
  return cost;
}

}  // namespace

bool has_free_order(const Form& form) {
  return form.dim >= fewest_ordered && form.products.size() > 0 && !form.is_chain && form.products.pairs.empty();
}

std::vector<int> coupling_order(const Form& form, const ProductModel& model, const Vector& well) {
  const Communicator& comm = model.op().tree().comm();
  Vector best;
  comm.together([&] {
    if (!comm.is_coordinator()) return;
    Vector shares(form.dim, 0.5);
    for (std::size_t i = 0; i < well.size(); ++i)
      shares[i] = (well[i] - form.axes[i].span.lower) / form.axes[i].span.length();
    ProductModel::Product ground = model.at(shares);
    model.relax(ground, true);
    const std::vector<Coupling> couplings = couplings_of(form, model, ground);
    double visits = form.dim;
    for (const Coupling& coupling : couplings) visits += static_cast<double>(coupling.coordinates.size());

    std::vector<int> given(form.dim);
    std::iota(given.begin(), given.end(), 0);
    std::vector<int> by_energy = given;
    std::ranges::stable_sort(by_energy, {}, [&](int i) { return ground.kinetic_energies[i]; });
    std::array starts{given, by_energy, greedy_order(couplings, form.dim)};
    double least = order_cost(couplings, given) / least_order_gain;
    for (std::vector<int>& order : starts) {
      const double cost = improve_order(couplings, order, ordering_work / visits / starts.size());
      if (cost < least) best.assign(order.begin(), order.end());
      least = std::min(least, cost);
    }
  });
  best = comm.broadcast(std::move(best));
  return {best.begin(), best.end()};
}

}  // namespace htwave
