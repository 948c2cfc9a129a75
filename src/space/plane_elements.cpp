#include "space/plane_elements.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "basis/legendre.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

/// On a cell of the width 1: the lower hat, the antiderivatives of the Legendre polynomials, and the upper hat.
Matrix unit_shapes(Size degree, bool slopes) {
  Matrix shapes(degree + 1, degree + 1);
  for (const Size hat : {Size{0}, degree}) {
    const double rise = hat == 0 ? -1 : 1;
    shapes(0, hat) = slopes ? rise : 0.5;
    if (!slopes) shapes(1, hat) = rise * legendre_link(1);
  }
  for (Size m = 1; m < degree; ++m) {
    if (slopes) {
      shapes(m, m) = 1;
    } else {
      shapes(m + 1, m) = legendre_link(m + 1);
      shapes(m - 1, m) = -legendre_link(m);
    }
  }
  return shapes;
}

}  // namespace

/// Halves the rectangle of cells again and again. Each part eliminates the unknowns that no other part has.
class PlaneElements::Dissection {
 public:
  Dissection(const PlaneElements& elements, const PlanePair& diffusion)
      : elements_(elements),
        diffusion_(diffusion),
        masses_(gram(unit_shapes(elements.degree_, false))),
        stiffness_(gram(unit_shapes(elements.degree_, true))),
        sizes_{elements.unknowns(0), elements.unknowns(1)},
        places_(sizes_[0] * sizes_[1], none) {
    eliminate({{}, {elements.grids_[0].cells(), elements.grids_[1].cells()}});
  }

  [[nodiscard]] bool succeeded() const { return succeeded_; }

  [[nodiscard]] Matrix solve(View loads) const {
    Vector all(places_.size());
    each_unknown([&](Size i, Size j, Size number) { all[number] += loads(i, j); });
    Vector own;
    const auto pass = [&](const Front& front, auto step) {
      own.clear();
      for (const Size number : front.numbers) own.push_back(all[number]);
      (front.factor.*step)(own);
      for (std::size_t k = 0; k < own.size(); ++k) all[front.numbers[k]] = own[k];
    };
    for (const Front& front : fronts_) pass(front, &PartialCholesky::forwards);
    for (auto front = fronts_.rbegin(); front != fronts_.rend(); ++front) pass(*front, &PartialCholesky::backwards);
    Matrix unknowns(sizes_[0], sizes_[1]);
    each_unknown([&](Size i, Size j, Size number) { unknowns(i, j) = all[number]; });
    return unknowns;
  }

 private:
  static constexpr Size none = -1;

  /// The cells from `first` up to `last`, without the latter.
  struct Part {
    std::array<Size, 2> first;
    std::array<Size, 2> last;
  };
  /// A symmetric matrix on the unknowns with these numbers, some of which may be `none` or repeat.
  struct Share {
    std::vector<Size> numbers{};
    Matrix matrix{};
  };
  struct Front {
    std::vector<Size> numbers;
    PartialCholesky factor;
  };

  /// All hats on a level face have the number of its last corner.
  [[nodiscard]] Size number_of(const std::array<Size, 2>& index) const {
    const auto& [fixed, level] = elements_.faces_;
    for (int c = 0; c < 2; ++c) {
      if ((fixed.at(c)[0] && index.at(c) == 0) || (fixed.at(c)[1] && index.at(c) + 1 == sizes_.at(c))) return none;
    }
    if (level && index.at(*level) + 1 == sizes_.at(*level))
      return index.at(1 - *level) % elements_.degree_ == 0 ? std::ssize(places_) - 1 : none;
    const Size number = index[0] * sizes_[1] + index[1];
    return number == 0 && fixed == decltype(fixed){} ? none : number;
  }

  void each_unknown(const std::function<void(Size, Size, Size)>& visit) const {
    for (Size i = 0; i < sizes_[0]; ++i) {
      for (Size j = 0; j < sizes_[1]; ++j) {
        if (const Size number = number_of({i, j}); number != none) visit(i, j, number);
      }
    }
  }

  [[nodiscard]] bool is_within(Size number, const Part& part) const {
    const std::array index{number / sizes_[1], number % sizes_[1]};
    const bool is_level = elements_.faces_.level && number + 1 == std::ssize(places_);
    for (int c = 0; c < 2; ++c) {
      const Size lower = part.first.at(c) * elements_.degree_;
      const Size upper = part.last.at(c) * elements_.degree_;
      if ((lower > 0 && (index.at(c) == lower || is_level)) ||
          (upper + 1 < sizes_.at(c) && (index.at(c) == upper || is_level)))
        return false;
    }
    return true;
  }

  [[nodiscard]] Share of_cell(Size x, Size y) const {
    const Size count = elements_.degree_ + 1;
    const double aspect = elements_.grids_[1].width(y) / elements_.grids_[0].width(x);
    const double along = diffusion_[0](x, y) * aspect;
    const double across = diffusion_[1](x, y) / aspect;
    Share share{{}, Matrix::uninitialised(count * count, count * count)};
    for (Size a = 0; a < count; ++a) {
      for (Size b = 0; b < count; ++b) {
        share.numbers.push_back(number_of({x * elements_.degree_ + a, y * elements_.degree_ + b}));
        double* entry = &share.matrix(a * count + b, 0);
        for (Size c = 0; c < count; ++c) {
          for (Size d = 0; d < count; ++d)
            *entry++ = along * stiffness_(a, c) * masses_(b, d) + across * masses_(a, c) * stiffness_(b, d);
        }
      }
    }
    return share;
  }

  /// Returns the Schur complement on the unknowns that the part shares with others.
  Share eliminate(const Part& part) {
    const int longer = part.last[0] - part.first[0] >= part.last[1] - part.first[1] ? 0 : 1;
    std::array<Share, 2> shares;
    if (part.last.at(longer) - part.first.at(longer) == 1) {
      shares[0] = of_cell(part.first[0], part.first[1]);
    } else {
      std::array halves{part, part};
      halves[0].last.at(longer) = halves[1].first.at(longer) = (part.first.at(longer) + part.last.at(longer)) / 2;
      shares = {eliminate(halves[0]), eliminate(halves[1])};
    }
    if (!succeeded_) return {};

    std::vector<Size> numbers;
    for (const Share& share : shares) {
      for (const Size number : share.numbers) {
        if (number != none && std::exchange(places_[number], 0) == none) numbers.push_back(number);
      }
    }
    const auto shared =
        std::stable_partition(numbers.begin(), numbers.end(), [&](Size number) { return is_within(number, part); });
    Share rest{{shared, numbers.end()}};
    const Size size = std::ssize(numbers);
    for (Size k = 0; k < size; ++k) places_[numbers[k]] = k;
    Matrix front(size, size);
    for (Share& share : shares) add_share(std::move(share), front);
    for (const Size number : numbers) places_[number] = none;

    PartialCholesky factor(std::move(front), size - std::ssize(rest.numbers));
    succeeded_ = factor.succeeded();
    if (!succeeded_) return {};
    rest.matrix = factor.take_rest();
    if (numbers.size() > rest.numbers.size()) fronts_.push_back({std::move(numbers), std::move(factor)});
    return rest;
  }

  void add_share(Share share, Matrix& front) const {
    std::vector<Size>& places = share.numbers;
    for (Size& place : places) place = place == none ? none : places_[place];
    for (Size i = 0; i < std::ssize(places); ++i) {
      for (Size j = 0; j < std::ssize(places) && places[i] != none; ++j) {
        if (places[j] != none) front(places[i], places[j]) += share.matrix(i, j);
      }
    }
  }

  const PlaneElements& elements_;
  const PlanePair& diffusion_;
  Matrix masses_;  // of unit_shapes()
  Matrix stiffness_;
  std::array<Size, 2> sizes_;
  std::vector<Size> places_;   // of each number in the front that is being added up
  std::vector<Front> fronts_;  // in the order of elimination
  bool succeeded_ = true;
};

PlaneElements::PlaneElements(std::array<Grid, 2> grids, Size degree, const PlaneFaces& faces)
    : grids_(std::move(grids)), degree_(degree), faces_(faces) {}

Cellwise PlaneElements::basis(int coordinate, Size terms, bool slopes) const {
  const Matrix shapes = unit_shapes(degree_, slopes);
  Cellwise all = Cellwise::zero(grids_.at(coordinate), terms, unknowns(coordinate));
  for (Size cell = 0; cell < all.grid.cells(); ++cell) {
    const double root = std::sqrt(all.grid.width(cell));
    add(slopes ? 1 / root : root, shapes, all.on(cell).block(0, cell * degree_, degree_ + 1, degree_ + 1));
  }
  return all;
}

PlanePair PlaneElements::gradient(View unknowns, Size terms) const {
  const auto along = [&](int c) {
    return product(product(basis(0, terms, c == 0).coefficients, unknowns),
                   transpose(basis(1, terms, c == 1).coefficients));
  };
  return {along(0), along(1)};
}

std::optional<Matrix> PlaneElements::solve(const PlanePair& diffusion, const PlanePair& flux) const {
  const Size terms = flux[0].rows() / grids_[0].cells();
  Matrix loads(unknowns(0), unknowns(1));
  for (int c = 0; c < 2; ++c) {
    multiply(product(transpose(basis(0, terms, c == 0).coefficients), flux.at(c)), basis(1, terms, c == 1).coefficients,
             loads.view(), 1, 1);
  }
  const Dissection dissection(*this, diffusion);
  return dissection.succeeded() ? std::optional(dissection.solve(loads)) : std::nullopt;
}

void scale_cells(Matrix& component, View factors) {
  const Size terms = component.rows() / factors.rows;
  for (Size i = 0; i < component.rows(); ++i) {
    double* entry = &component(i, 0);
    for (const double factor : factors.row(i / terms)) {
      for (Size m = 0; m < terms; ++m) *entry++ *= factor;
    }
  }
}

Matrix squared_cell_norms(View component, Size terms) {
  Matrix sums(component.rows / terms, component.columns / terms);
  for (Size i = 0; i < component.rows; ++i) {
    const double* entry = &component(i, 0);
    for (double& sum : sums.row(i / terms)) {
      for (Size m = 0; m < terms; ++m) sum += square(*entry++);
    }
  }
  return sums;
}

}  // namespace htwave
