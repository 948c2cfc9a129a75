#include "certify/eigen_floors.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "certify/allowances.hpp"
#include "certify/cell_count.hpp"
#include "certify/normal_modes.hpp"
#include "certify/reference_spectrum.hpp"
#include "core/watch.hpp"

namespace htwave {
namespace {

constexpr double crude_shortfall = 0.1;  // of the cheap floors, at most, relative to their height above the potentials
constexpr double coupled_floor_accuracy = 1e-6;
constexpr double finest_floor_accuracy = 1e-16;
constexpr double floor_share = 0.1;  // of the tolerance, for the floors of a separable operator

/// Parabolas that suit the ground state are too flat for high levels, unless these spread over many coordinates.
constexpr std::array oscillator_excitations{1.0, 2.0, 4.0};
constexpr int few_coordinates = 16;
constexpr double counted_gap_share = 0.2;  // of the widest gap
constexpr double sufficient_gap = 0.2;     // of that one; a proven gap of this size spares the costly proofs
constexpr double narrowest_count = 1e-6;   // of the quotients
constexpr int gap_digits = 5;              // binary; quotients that agree so far share a count

void raise_floors(Vector& floors, Size first, double floor) {
  for (Size k = first; k < std::ssize(floors); ++k) floors[k] = std::max(floors[k], floor);
}

Spectrum stated_capacity(const Problem& problem) {
  Spectrum range = problem.capacity.empty() ? Spectrum{1, 1} : Spectrum{0, 0};
  for (const Summand& summand : problem.capacity) range = {range.lower + summand.least, range.upper + summand.most};
  return {std::max(range.lower, 0.0), range.upper};
}

/// The number of quotients below the first gap from `count` on that is nearly the widest, or 0 if there is none.
Size counted_cut(const Vector& quotients, Size count) {
  double widest = 0;
  for (Size k = count; k < std::ssize(quotients); ++k) widest = std::max(widest, quotients[k] - quotients[k - 1]);
  for (Size k = count; k < std::ssize(quotients) && widest > narrowest_count * quotients[k]; ++k) {
    if (quotients[k] - quotients[k - 1] >= counted_gap_share * widest) return k;
  }
  return 0;
}

/// Whether one of them is a good separation for the first `count` eigenvalues.
bool do_floors_suffice(const Vector& floors, const Vector& quotients, Size count, Size cut) {
  for (Size k = count; k <= cut; ++k) {
    if (floors[k] - quotients[k - 1] > sufficient_gap * (quotients[cut] - quotients[cut - 1])) return true;
  }
  return false;
}

}  // namespace

class EigenFloors::Proofs {
 public:
  Proofs(const Operator& op, const ValidProblem& valid, Size count, SecondFloor second)
      : op_(op), valid_(valid), count_(count), second_(std::move(second)), capacity_(stated_capacity(valid.problem)) {}

  Vector floors(const Vector& quotients, double tolerance, bool may_be_costly) {
    if (op_.is_reference()) return separable_floors(quotients, tolerance);
    Vector floors = compared_floors(quotients);
    const Vector exact = on_coordinator([&] { return model_floors(quotients); });
    for (Size k = 0; k < std::ssize(exact); ++k) raise_floors(floors, k, in_operator(exact[k]));
    raise_floors(floors, 1, in_operator(second_.known));

    const Size cut = counted_cut(quotients, count_);
    const auto is_wanting = [&] {
      return may_be_costly && cut > 0 && !do_floors_suffice(floors, quotients, count_, cut);
    };
    if (is_wanting() && op_.tree().dim() <= 2) raise_floors(floors, cut, counted(quotients, cut).separation);
    if (is_wanting() && second_.prove && !do_floors_suffice(floors, quotients, 1, 1)) {
      const Vector proven = on_coordinator(
          [&] { return minorant() ? Vector{second_.prove(*minorant(), in_problem(quotients[0]))} : Vector{}; });
      if (!proven.empty()) raise_floors(floors, 1, in_operator(proven[0]));
    }
    return floors;
  }

  bool suspects_missed_state(const Vector& quotients) {
    const Size cut = counted_cut(quotients, count_);
    if (op_.is_reference() || op_.tree().dim() > 2 || cut == 0) return false;
    return !do_floors_suffice(floors(quotients, 1, false), quotients, count_, cut) &&
           counted(quotients, cut).has_more_states;
  }

 private:
  struct KnownOscillator {
    Oscillator oscillator;
    std::optional<double> ground{};
    Vector excitations{};
  };

  /// One process decides, so that the floors do not depend on the others. A proof without memory proves nothing.
  Vector on_coordinator(const std::function<Vector()>& compute) const {
    const Communicator& comm = op_.tree().comm();
    Vector result;
    std::optional<Error> failure = attempt([&] {
      if (comm.is_coordinator()) result = compute();
    });
    if (failure && failure->kind() == Error::Kind::memory) failure.reset();
    comm.agree(failure);
    return comm.broadcast(std::move(result));
  }

  /// Of a lower bound for the problem without its capacity.
  [[nodiscard]] double in_operator(double floor) const {
    const double scaled =
        std::ldexp(floor / (floor < 0 ? capacity_.lower : capacity_.upper), -static_cast<int>(op_.exponent()));
    if (!std::isfinite(scaled)) return 0;
    return scaled + op_.shift() - stage_rounding * (std::abs(scaled) + std::abs(op_.shift()));
  }

  /// About the inverse of that.
  [[nodiscard]] double in_problem(double quotient) const {
    return capacity_.upper * std::ldexp(quotient - op_.shift(), static_cast<int>(op_.exponent()));
  }

  [[nodiscard]] double reference_factor() const { return op_.equivalence().lower / op_.capacity().range.upper; }

  const Vector& reference(Size count, std::optional<double> accuracy) {
    Vector& floors = reference_[{count, accuracy}];
    if (floors.empty()) {
      floors = reference_floors(op_, count, accuracy);
      for (double& floor : floors) floor *= reference_factor();
    }
    return floors;
  }

  Vector separable_floors(const Vector& quotients, double tolerance) {
    double accuracy = tolerance;
    for (Size k = 0; k < count_; ++k)
      accuracy = std::min(accuracy, tolerance * std::abs(quotients[k] - op_.shift()) / quotients[k]);
    return reference(count_, std::max(floor_share * accuracy, finest_floor_accuracy));
  }

  Vector compared_floors(const Vector& quotients) {
    const Size size = std::ssize(quotients);
    const Vector& crude = reference(size + 1, {});
    const Tree& tree = op_.tree();
    const double constant = reference_factor() * tree.sum([&](int node) {
      return tree[node].is_leaf() ? op_.line(node).potential().minimum() : 0;
    });
    for (Size cut = size; cut > 0; --cut) {
      if (crude[cut] + crude_shortfall * (crude[cut] - constant) > quotients[cut - 1])
        return reference(size + 1, coupled_floor_accuracy);
    }
    return crude;
  }

  const std::optional<Minorant>& minorant() {
    if (!has_sought_minorant_) minorant_ = minorant_of(valid_);
    has_sought_minorant_ = true;
    return minorant_;
  }

  /// In the problem's units. An oscillator is enclosed only if one of its levels may separate the quotients.
  Vector model_floors(const Vector& quotients) {
    const Activity activity("comparing with harmonic oscillators");
    const Size size = std::ssize(quotients) + 1;
    if (!minorant()) return {};
    if (minorant_->attraction > 0) {
      if (std::ssize(hydrogen_) != size) hydrogen_ = hydrogen_floors(*minorant_, size);
      return hydrogen_;
    }
    const bool is_harmonic = std::ranges::count(minorant_->functions, Expression(0)) == minorant_->dim();
    const std::size_t wanted = is_harmonic || minorant_->dim() > few_coordinates ? 1 : oscillator_excitations.size();
    for (; tried_excitations_ < wanted; ++tried_excitations_) {
      if (auto below = Oscillator::below(*minorant_, oscillator_excitations.at(tried_excitations_)))
        oscillators_.push_back({std::move(*below)});
    }
    Vector floors(size, -HUGE_VAL);
    for (auto& [oscillator, ground, excitations] : oscillators_) {
      if (std::ssize(excitations) != size) excitations = oscillator.excitations(size);
      const double estimate = oscillator.estimated_ground();
      bool may_separate = is_harmonic;
      for (Size k = 1; k < size; ++k)
        may_separate = may_separate || estimate + excitations[k] > in_problem(quotients[k - 1]);
      if (!may_separate) continue;
      if (!ground) ground = oscillator.proven_ground();
      for (Size k = 0; k < size; ++k)
        floors[k] = std::max(floors[k], DirectedRounding::add_down(*ground, excitations[k]));
    }
    return floors;
  }

  CountedGap counted(const Vector& quotients, Size cut) {
    const double unit = std::ldexp(1, std::ilogb(quotients[cut] - quotients[cut - 1]) - gap_digits);
    const double lower = std::ceil(quotients[cut - 1] / unit) * unit;
    const double upper = std::floor(quotients[cut] / unit) * unit;
    if (!(lower > 0 && lower < upper && std::isfinite(upper))) return {};
    const std::tuple key{cut, lower, upper};
    if (const auto known = counts_.find(key); known != counts_.end()) return known->second;
    const Activity activity("counting the eigenvalues");
    const PlaneCoefficients coefficients(op_, valid_.correlation.lower);
    const Vector found = on_coordinator([&] {
      const CountedGap gap = count_in_gap(coefficients, cut, lower, upper);
      return Vector{gap.separation, gap.has_more_states ? 1.0 : 0.0};
    });
    return counts_[key] = found.empty() ? CountedGap{} : CountedGap{found[0], found[1] != 0};
  }

  const Operator& op_;
  const ValidProblem& valid_;
  Size count_;
  SecondFloor second_;
  Spectrum capacity_;
  std::map<std::pair<Size, std::optional<double>>, Vector> reference_;  // by their number and accuracy
  std::map<std::tuple<Size, double, double>, CountedGap> counts_;
  // On the coordinator.
  bool has_sought_minorant_ = false;
  std::optional<Minorant> minorant_;
  std::size_t tried_excitations_ = 0;
  std::vector<KnownOscillator> oscillators_;
  Vector hydrogen_;
};

EigenFloors::EigenFloors(const Operator& op, const ValidProblem& valid, Size count, SecondFloor second)
    : proofs_(std::make_unique<Proofs>(op, valid, count, std::move(second))) {}

EigenFloors::~EigenFloors() = default;

Vector EigenFloors::floors(const Vector& quotients, double tolerance, const CellTensor* family) const {
  return proofs_->floors(quotients, tolerance, family != nullptr && tolerance < 1);
}

bool EigenFloors::suspects_missed_state(const Vector& quotients) const {
  return proofs_->suspects_missed_state(quotients);
}

}  // namespace htwave
