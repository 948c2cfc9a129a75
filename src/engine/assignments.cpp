// A beam search up the tree. A candidate at a node is a product of line states in the node's coordinates. Its marginal
// weight, the squared norm of the family's projection on it, bounds the weight of every whole product that continues
// it. So keeping all candidates above a threshold loses no product above it, and the marginals of a member add up to 1.
#include "engine/assignments.hpp"

#include <algorithm>
#include <map>
#include <numeric>

#include "linalg/products.hpp"
#include "space/projection.hpp"
#include "tensor/energy.hpp"

namespace htwave {
namespace {

constexpr double least_listed_weight = 0.02;
constexpr Size most_listed_products = 8;
/// For each member. In high dimension all products are light, and these are where the heaviest is sought.
constexpr Size least_beam_width = 4;
constexpr double negligible_marginal = 1e-6;  // of the largest
constexpr Size first_line_states = 4;
constexpr Size most_line_states = 32;  // unless there are more states to assign

/// Pairs of a coordinate and its quantum number, for those that are not zero.
using Quanta = Vector;

struct Beam {
  Matrix overlaps;  ///< of each candidate with the node's basis
  std::vector<Quanta> quanta;
  Matrix gram;  ///< of the node's basis
};

void append_counted(const Quanta& quanta, Vector& numbers) {
  numbers.push_back(static_cast<double>(quanta.size()));
  numbers.insert(numbers.end(), quanta.begin(), quanta.end());
}

/// Reads what append_counted() wrote at the front of `numbers`, and drops it there.
Quanta take_counted(std::span<const double>& numbers) {
  const std::span<const double> own = numbers.subspan(1, static_cast<std::size_t>(numbers[0]));
  numbers = numbers.subspan(1 + own.size());
  return {own.begin(), own.end()};
}

Message beam_message(Beam beam) {
  Vector numbers;
  for (const Quanta& quanta : beam.quanta) append_counted(quanta, numbers);
  return message_of(std::move(beam.overlaps), row_matrix(numbers), std::move(beam.gram));
}

Beam beam_of(Message message) {
  Beam beam{std::move(message[0]), {}, std::move(message[2])};
  for (std::span<const double> rest = message[1].values(); !rest.empty();) beam.quanta.push_back(take_counted(rest));
  return beam;
}

Vector marginal_weights(View overlaps, View outer) {
  const Matrix weighted = product(overlaps, outer);
  Vector weights(overlaps.rows);
  for (Size k = 0; k < overlaps.rows; ++k) weights[k] = dot(weighted.row(k), overlaps.row(k));
  return weights;
}

/// The numbers of the weights from `threshold` up, and of the `least` largest, in the order of falling weight.
std::vector<Size> heaviest(const Vector& weights, double threshold, Size least) {
  std::vector<Size> order(weights.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, [&](Size a, Size b) { return weights[a] > weights[b]; });
  const auto is_kept = [&](Size k) {
    return weights[order[k]] >= threshold || (k < least && weights[order[k]] > negligible_marginal * weights[order[0]]);
  };
  Size count = 1;
  while (count < std::ssize(order) && is_kept(count)) ++count;
  order.resize(count);
  return order;
}

class ProductSearch {
 public:
  ProductSearch(const Operator& op, const LevelSource& source, Size states)
      : op_(op), source_(source), most_states_(std::max(most_line_states, states)) {}

  /// Adds those of the family's members.
  void assign(const CellTensor& family, Size size, std::vector<LeadingProducts>& assignments) {
    const EnergyProfile profile = energy_profile(family.tensor, [&](int node) {
      const Size rank = family.tensor[node].rank();
      return message_of(overlaps(node, family.leaf(node), family.leaf(node)), Matrix(rank, rank));
    });
    const double threshold = least_listed_weight * square(profile.l2_norm) / static_cast<double>(size);
    const Vector found = op_.tree().up([&](Task task, Message first, Message second) {
      const Matrix& outer = profile.nodes[task.node].outer;
      Candidates all = first.empty()
                           ? at_leaf(task.node, family.leaf(task.node), outer, threshold)
                           : joined(family.tensor[task.node], beam_of(std::move(first)), beam_of(std::move(second)));
      if (task.node == 0) return message_of(row_matrix(leading_products(all)));
      const std::vector<Size> kept =
          heaviest(marginal_weights(all.overlaps, outer), threshold, least_beam_width * (size + 1));
      Beam beam{Matrix(std::ssize(kept), all.overlaps.columns()), {}, std::move(all.gram)};
      for (const Size k : kept) {
        std::ranges::copy(all.overlaps.row(k), beam.overlaps.row(std::ssize(beam.quanta)).begin());
        beam.quanta.push_back(all.quanta(k));
      }
      return beam_message(std::move(beam));
    })[0];
    op_.tree().comm().together([&] { unpack(found, size, assignments); });
  }

 private:
  /// As a Beam, but before most are dropped.
  struct Candidates {
    Matrix overlaps;
    std::function<Quanta(Size)> quanta;
    Matrix gram;
  };

  /// In the product in which the line's states are orthonormal.
  [[nodiscard]] Matrix overlaps(int node, const Cellwise& tests, const Cellwise& trials) const {
    return product(transpose(tests.coefficients),
                   projected(trials, tests.grid, tests.terms, &level_weight(op_, node).fit).coefficients);
  }

  /// Takes more line states until the others together have less than the `threshold`.
  Candidates at_leaf(int node, const Cellwise& basis, View outer, double threshold) {
    const auto coordinate = static_cast<double>(op_.tree().number(op_.tree()[node].begin));
    Candidates all{{},
                   [coordinate](Size k) {
                     return k == 0 ? Quanta{} : Quanta{coordinate, static_cast<double>(k)};
                   },
                   overlaps(node, basis, basis)};
    const double whole = trace(product(all.gram, outer));
    for (Size count = first_line_states;; count = std::min(2 * count, most_states_)) {
      const std::pair key{node, count};
      if (!known_.contains(key)) known_[key] = source_(node, count).functions;
      all.overlaps = overlaps(node, known_[key], basis);
      const Vector weights = marginal_weights(all.overlaps, outer);
      if (count == most_states_ || whole - std::reduce(weights.begin(), weights.end()) < threshold) return all;
    }
  }

  static Candidates joined(const TensorNode& node, Beam first, Beam second) {
    return {transform_children(node.values, first.overlaps, second.overlaps),
            [a = std::move(first.quanta), b = std::move(second.quanta)](Size k) {
              Quanta both = a[k / std::ssize(b)];
              std::ranges::copy(b[k % std::ssize(b)], std::back_inserter(both));
              return both;
            },
            product(transpose(node.values), transform_children(node.values, first.gram, second.gram))};
  }

  /// For each product: its member, its weight and its counted quanta.
  static Vector leading_products(const Candidates& root) {
    Vector numbers;
    for (Size member = 0; member < root.overlaps.columns(); ++member) {
      Vector weights(root.overlaps.rows());
      for (Size k = 0; k < std::ssize(weights); ++k)
        weights[k] = std::min(square(root.overlaps(k, member)) / root.gram(member, member), 1.0);
      std::vector<Size> listed = heaviest(weights, least_listed_weight, 1);
      listed.resize(std::min(std::ssize(listed), most_listed_products));
      for (const Size k : listed) {
        numbers.insert(numbers.end(), {static_cast<double>(member), weights[k]});
        append_counted(root.quanta(k), numbers);
      }
    }
    return numbers;
  }

  void unpack(std::span<const double> numbers, Size size, std::vector<LeadingProducts>& assignments) const {
    const std::size_t first = assignments.size();
    assignments.resize(first + size);
    while (!numbers.empty()) {
      ProductState& state = assignments[first + static_cast<std::size_t>(numbers[0])].emplace_back(
          ProductState{std::vector<int>(op_.dim()), numbers[1]});
      numbers = numbers.subspan(2);
      const Quanta quanta = take_counted(numbers);
      for (std::size_t k = 0; k < quanta.size(); k += 2)
        state.quantum_numbers[static_cast<int>(quanta[k])] = static_cast<int>(quanta[k + 1]);
    }
  }

  const Operator& op_;
  const LevelSource& source_;
  Size most_states_;
  std::map<std::pair<int, Size>, Cellwise> known_;  // by leaf and number
};

}  // namespace

std::vector<LeadingProducts> assignments_of(const Operator& op, const LevelSource& source,
                                            std::span<const CellTensor> families) {
  std::vector<Size> sizes;
  sizes.reserve(families.size());
  for (const CellTensor& family : families) sizes.push_back(members(family.tensor));
  ProductSearch search(op, source, std::reduce(sizes.begin(), sizes.end()));
  std::vector<LeadingProducts> assignments;
  for (std::size_t k = 0; k < families.size(); ++k) search.assign(families[k], sizes[k], assignments);
  return assignments;
}

std::vector<LeadingProducts> assignments_on_a_line(int count) {
  std::vector<LeadingProducts> assignments(count);
  for (int k = 0; k < count; ++k) assignments[k].push_back({{k}, 1});
  return assignments;
}

}  // namespace htwave
