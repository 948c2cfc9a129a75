#include "engine/local_factor.hpp"

#include <cmath>

#include "linalg/cholesky.hpp"
#include "linalg/lu.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr double most_factor_entries = 2e7;
constexpr double raised_share = 1e-2;  // of the lowest eigenvalue

/// The states outside, each as a matrix, with the operator raised.
StateMatrices raised_outside(const Site& site) {
  const Operator& op = site.space.op();
  StateMatrices states = site.outside.states;
  const Matrix identity = Matrix::identity(site.point.columns());
  states[TreeOperator::complete_state] = identity;
  add(raised_share * op.equivalence().lower * op.floor(), identity, states[TreeOperator::identity_state].view());
  return states;
}

/// A factorisation of a symmetric matrix reads only its upper triangle.
template <class Factor>
constexpr bool reads_all = std::is_same_v<Factor, PartialLu>;

bool is_banded(const Site& site) {
  const Operator& op = site.space.op();
  return site.is_leaf() && !op.coordinate(op.tree()[site.node].begin).is_time();
}

/// Adds the blocks inner(i, j) times `outer`, as far as they are read.
template <class Factor>
void add_kronecker(View inner, View outer, Matrix& sum) {
  const Size size = outer.rows;
  for (Size i = 0; i < inner.rows; ++i) {
    for (Size p = 0; p < size; ++p) {
      double* target = &sum(i * size + p, 0);
      for (Size q = 0; q < size; ++q) {
        const double factor = outer(p, q);
        for (Size j = reads_all<Factor> ? 0 : i; j < inner.rows; ++j) target[j * size + q] += factor * inner(i, j);
      }
    }
  }
}

template <class Factor>
LocalInverse dense_inverse(const Site& site) {
  const StateMatrices outside = raised_outside(site);
  Matrix whole(site.point.size(), site.point.size());
  for (Size state = 0; state < site.action.states(); ++state)
    add_kronecker<Factor>(site.action.written_out(state, site.point.rows()), outside[state], whole);
  auto factor = std::make_shared<const Factor>(std::move(whole), site.point.size());
  if (!factor->succeeded()) return {};
  return [factor](Matrix loads) {
    factor->forwards(loads.values());
    factor->backwards(loads.values());
    return loads;
  };
}

/// A leaf's problem, eliminated cell by cell from the lower end. Each *variable* has an entry for each function
/// outside.
///
/// A cell's variables are its bubbles and its rise, which it eliminates, and then those that it passes on: its upper
/// value, and for periodic ends a constant. Values are then counted from that constant, and vanish at both ends.
template <class Factor>
class BandedInverse {
 public:
  explicit BandedInverse(const Site& site) : space_(site.space), node_(site.node), width_(site.point.columns()) {
    const StateMatrices outside = raised_outside(site);
    const std::vector<CellForms>& forms = space_.cell_forms(node_);
    const Size cells = forms[0].cells();
    Matrix carried;  // the Schur complement of the cells below
    for (Size cell = 0; cell < cells; ++cell) {
      Variables own = variables(cell == 0, cell + 1 == cells);
      const Size count = own.unknowns.columns();
      Matrix front(count * width_, count * width_);
      for (std::size_t state = 0; state < forms.size(); ++state)
        add_kronecker<Factor>(product(transpose(own.unknowns), product(forms[state].on(cell), own.unknowns)),
                              outside[state], front);
      for (Size i = 0; i < own.incoming.rows(); ++i) {
        for (Size j = 0; j < own.incoming.rows(); ++j) {
          const bool is_held = reads_all<Factor> || i <= j;
          const View block =
              carried.view().block((is_held ? i : j) * width_, (is_held ? j : i) * width_, width_, width_);
          add_kronecker<Factor>(
              product(transpose(own.incoming.view().row_range(i, 1)), own.incoming.view().row_range(j, 1)),
              is_held ? block : transposed(block).view(), front);
        }
      }
      fronts_.push_back({Factor(std::move(front), own.eliminated * width_), std::move(own)});
      if (!succeeded()) return;
      carried = Matrix(fronts_.back().factor.rest());
    }
  }

  [[nodiscard]] bool succeeded() const { return fronts_.back().factor.succeeded(); }

  Matrix operator()(const Matrix& values) const {
    Matrix unknowns = space_.loads(node_, values);
    const Size terms = space_.degree() + 1;
    const auto on = [&](std::size_t cell) { return unknowns.view().row_range(static_cast<Size>(cell) * terms, terms); };
    std::vector<Matrix> sides;
    const auto passed_on = [&](std::size_t cell) {
      const Size first = fronts_[cell].variables.eliminated;
      return sides[cell].view().row_range(first, sides[cell].rows() - first);
    };
    for (std::size_t cell = 0; cell < fronts_.size(); ++cell) {
      const auto& [factor, own] = fronts_[cell];
      sides.push_back(product(transpose(own.unknowns), on(cell)));
      if (cell > 0) multiply(transpose(own.incoming), passed_on(cell - 1), sides[cell].view(), 1, 1);
      factor.forwards(sides[cell].values());
    }
    for (std::size_t cell = fronts_.size(); cell-- > 0;) {
      const auto& [factor, own] = fronts_[cell];
      factor.backwards(sides[cell].values());
      multiply(own.unknowns, sides[cell], on(cell));
      if (cell > 0) multiply(own.incoming, sides[cell], passed_on(cell - 1));
    }
    return space_.coefficients(node_, std::move(unknowns));
  }

 private:
  struct Variables {
    Matrix unknowns;  // from the variables to the unknowns of the cell
    Matrix incoming;  // to those that the cell below has passed on
    Size eliminated;
  };
  struct Front {
    Factor factor;
    Variables variables;
  };

  [[nodiscard]] Variables variables(bool is_first, bool is_last) const {
    const Ends& ends = space_.op().line(node_).ends();
    const bool has_lower = !is_first || !(ends.fixed[0] || ends.is_periodic);
    const bool has_upper = !is_last || !(ends.fixed[1] || ends.is_periodic);
    const Size rise = space_.degree() - 1;
    const Size lower = rise + 1;
    const Size upper = rise + (has_lower ? 1 : 0);
    const Size count = upper + (has_upper ? 1 : 0) + (ends.is_periodic ? 1 : 0);
    Variables result{Matrix(lower + 1, count), Matrix(is_first ? 0 : (ends.is_periodic ? 2 : 1), count),
                     is_last ? count : upper};
    for (Size k = 0; k < upper; ++k) result.unknowns(k, k) = 1;
    if (has_lower) result.unknowns(lower, rise) = -1;
    if (has_upper) result.unknowns(has_lower ? lower : rise, upper) = 1;
    if (!is_first) copy(result.unknowns.view().row_range(lower, 1), result.incoming.view().row_range(0, 1));
    if (ends.is_periodic) result.unknowns(lower, count - 1) = 1;
    if (ends.is_periodic && !is_first) result.incoming(1, count - 1) = 1;
    return result;
  }

  const GalerkinSpace& space_;
  int node_;
  Size width_;
  std::vector<Front> fronts_;
};

template <class Factor>
LocalInverse inverse_by(const Site& site) {
  if (!is_banded(site)) return dense_inverse<Factor>(site);
  auto inverse = std::make_shared<const BandedInverse<Factor>>(site);
  if (!inverse->succeeded()) return {};
  return [inverse](const Matrix& loads) { return (*inverse)(loads); };
}

}  // namespace

double factorising_work(const Site& site) {
  const double blocks = is_banded(site) ? static_cast<double>(site.space.grid(site.node).cells()) : 1;
  const auto size =
      static_cast<double>((is_banded(site) ? site.space.degree() + 1 : site.point.rows()) * site.point.columns());
  const double entries = blocks * square(size);
  return entries < most_factor_entries ? (site.space.op().is_symmetric() ? 1 : 2) * entries *
                                             (size / 3 + 2 * static_cast<double>(site.action.states()))
                                       : HUGE_VAL;
}

LocalInverse factorise(const Site& site) {
  return site.space.op().is_symmetric() ? inverse_by<PartialCholesky>(site) : inverse_by<PartialLu>(site);
}

}  // namespace htwave
