#include "operator/data_marginals.hpp"

#include "linalg/products.hpp"
#include "problem/bond_product.hpp"

namespace htwave {
namespace {

constexpr int envelope_samples = 9;
constexpr double negligible_data_share = 1e-9;

/// A bond is at most the geometric mean of its largest values along each of its coordinates.
Term bond_envelope(const Term& term, const BondProduct& product, const FactorMeans& means) {
  Term envelope{.coefficient = term.coefficient, .product = term.product, .factors = term.factors};
  for (const auto& [first, bond] : product.bonds) {
    for (int side = 0; side < 2; ++side) {
      envelope.factors.push_back({first + side, [&own = bond, side, other = means.span(first + 1 - side)](double x) {
                                    double peak = 0;
                                    for (int k = 0; k < envelope_samples; ++k) {
                                      const double y = other.at({}, (k + 0.5) / envelope_samples);
                                      peak = std::max(peak, side == 0 ? own(x, y) : own(y, x));
                                    }
                                    return std::sqrt(peak);
                                  }});
    }
  }
  return envelope;
}

/// In place of a general term, the product of its largest magnitudes across each coordinate, in the unit of the
/// largest of all. A fit would not follow its tails.
Term envelope_product(const Term& term, const FactorMeans& means, int dim) {
  if (const BondProduct* product = bonds_of(term)) return bond_envelope(term, *product, means);
  std::vector<int> coordinates = term.coordinates;
  for (int i = 0; i < dim && term.coordinates.empty(); ++i) coordinates.push_back(i);
  const auto largest = [&term, &means, coordinates](std::size_t fixed, double x) {
    double peak = 0;
    const auto others = static_cast<double>(coordinates.size() - (fixed < coordinates.size() ? 1 : 0));
    Vector point(coordinates.size(), x);
    for (int sample = 0; sample < std::lround(std::pow(envelope_samples, others)); ++sample) {
      int digits = sample;
      for (std::size_t k = 0; k < point.size(); ++k) {
        if (k == fixed) continue;
        point[k] = means.span(coordinates[k]).at({}, (digits % envelope_samples + 0.5) / envelope_samples);
        digits /= envelope_samples;
      }
      if (const double value = std::abs(term.general(point)); std::isfinite(value)) peak = std::max(peak, value);
    }
    return peak;
  };
  const double peak = largest(coordinates.size(), 0);
  Term envelope{.coefficient = term.coefficient * peak};
  for (std::size_t k = 0; k < coordinates.size(); ++k)
    envelope.factors.push_back({coordinates[k], [largest, k, peak](double x) { return largest(k, x) / peak; }});
  return envelope;
}

/// The marginals of the sum of the products' magnitudes.
void set_marginals_of(FactorMeans& means, const SparseSum& data, std::vector<DriftLine>& lines) {
  struct Profile {
    Vector values;
    double mean = 0;
    double mass = 0;  ///< of the products that have it
  };
  std::vector<std::map<int, Profile>> profiles(lines.size());
  const auto profile = [&](const SparseSum::Factor& factor) -> Profile& {
    const Vector& mesh = lines[factor.coordinate].mesh;
    Profile& own = profiles[factor.coordinate][factor.function];
    for (std::size_t k = own.values.size(); k < mesh.size(); ++k) {
      own.values.push_back(std::abs(means.value(factor.function, mesh[k])));
      if (k > 0)
        own.mean += (own.values[k] + own.values[k - 1]) / 2 * (mesh[k] - mesh[k - 1]) / (mesh.back() - mesh[0]);
    }
    return own;
  };
  const auto is_in_space = [&](const SparseSum::Factor& factor) { return factor.coordinate < std::ssize(lines); };
  std::vector<Scaled> masses;
  Scaled total;
  for (const SparseSum::Product& product : data.products) {
    Scaled mass = abs(product.coefficient);
    for (const SparseSum::Factor& factor : product.factors)
      mass = mass * (is_in_space(factor) ? profile(factor).mean : 1);
    masses.push_back(mass);
    total = total + mass;
  }
  if (total.mantissa() == 0) return;
  for (std::size_t p = 0; p < masses.size(); ++p) {
    for (const SparseSum::Factor& factor : data.products[p].factors) {
      if (is_in_space(factor)) profile(factor).mass += (masses[p] / total).value();
    }
  }
  for (std::size_t i = 0; i < lines.size(); ++i) {
    double constant = 1;
    for (const auto& [function, own] : profiles[i]) constant -= own.mass;
    lines[i].data.assign(lines[i].mesh.size(), constant > negligible_data_share ? constant : 0);
    for (const auto& [function, own] : profiles[i]) {
      if (own.mass > 0)
        add(own.mass / own.mean, row_matrix(own.values),
            {lines[i].data.data(), 1, std::ssize(own.values), std::ssize(own.values)});
    }
  }
}

/// The initial value's terms, and those of the load times the time for which it acts.
std::vector<Term> data_terms(const Problem& problem, const FactorMeans& means) {
  std::vector<Term> terms;
  const auto append = [&](const Source& source, double factor) {
    for (const Term& term : source.terms) {
      terms.push_back(term.general ? envelope_product(term, means, problem.dim) : term);
      terms.back().coefficient = terms.back().coefficient * factor;
      // Factors that grow like a polynomial hardly change the tails, and would multiply the products.
      terms.back().inverse_power.reset();
      terms.back().pairs.reset();
      std::erase_if(terms.back().sums, [](const Term::Sum& sum) { return !sum.others; });
    }
  };
  append(problem.rhs, problem.evolution ? problem.evolution->until : 1);
  if (problem.evolution) append(problem.evolution->initial, 1);
  return terms;
}

}  // namespace

void set_data_marginals(const Problem& problem, FactorMeans& means, std::vector<DriftLine>& lines) {
  const std::vector<Term> data = data_terms(problem, means);
  set_marginals_of(means, means.expand(data, problem.evolution ? "--initial" : "--rhs"), lines);
}

}  // namespace htwave
