#pragma once

#include <functional>
#include <memory>

#include "certify/certificate.hpp"
#include "htwave/solver/settings.hpp"
#include "richardson/wavelet_operator.hpp"
#include "solver/active_function.hpp"
#include "solver/state.hpp"

namespace htwave {

/// What the methods work with.
struct Context {
  const Operator& op;
  const WaveletOperator* wavelets;  ///< for Richardson
  const Load& load;
  const Settings& settings;
};

/// An iterate with fewer ranks, at about this error in energy unless the limit on ranks binds.
using Truncate = std::function<Iterate(double error, int rank_limit)>;

class Step;

/// The iteration of one method, and the meaning of its iterates. All members are collective.
class Scheme {
 public:
  virtual ~Scheme() = default;
  /// Sets the method's own state, and the best function to zero.
  virtual void start(SolverState& state) const = 0;
  virtual void advance(Step& step) const = 0;
  /// Goes on from what an iteration for another load has learnt, if the method can.
  virtual void follow(SolverState&, const SolverState& /*earlier*/, double /*load_ratio*/) const {}
  /// Goes on from any function on the box, and says whether the method can.
  virtual bool guess(Step&, const CellTensor&) const { return false; }

  /// An iterate that is newer than the last certificate and likely to be better, if any. Does not communicate.
  [[nodiscard]] virtual Iterate uncertified(const SolverState&) const { return nullptr; }

  [[nodiscard]] virtual Iterate on_cells(const Iterate& v) const = 0;
  /// Throws a file error unless v is in the method's basis.
  virtual void check(const CellTensor& v) const = 0;
  [[nodiscard]] virtual Usage usage(const CellTensor& v) const = 0;
  /// By leaf, on its owner.
  [[nodiscard]] virtual std::vector<std::vector<ActiveFunction>> active_functions(const CellTensor& v) const = 0;
  [[nodiscard]] virtual Truncate truncations(const CellTensor& v) const = 0;
};

[[nodiscard]] std::unique_ptr<Scheme> paper_richardson(const Context& context);
[[nodiscard]] std::unique_ptr<Scheme> practical_richardson(const Context& context);
/// One of the next four, as suits the operator.
[[nodiscard]] std::unique_ptr<Scheme> galerkin(const Context& context);
[[nodiscard]] std::unique_ptr<Scheme> direct_galerkin(const Context& context);
[[nodiscard]] std::unique_ptr<Scheme> coupled_galerkin(const Context& context);
[[nodiscard]] std::unique_ptr<Scheme> field_galerkin(const Context& context);
/// Null unless the operator is a map of cells, and the ranks are not limited.
[[nodiscard]] std::unique_ptr<Scheme> map_galerkin(const Context& context);

}  // namespace htwave
