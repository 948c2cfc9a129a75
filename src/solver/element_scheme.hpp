#pragma once

#include "galerkin/galerkin_space.hpp"
#include "solver/step.hpp"

namespace htwave {

/// What Galerkin's method is for any operator. Its iterates are continuous elements.
class ElementScheme : public Scheme {
 public:
  explicit ElementScheme(const Context& given) : context(given), op(given.op), tree(op.tree()) {}

  void start(SolverState& state) const override;
  void follow(SolverState& state, const SolverState& earlier, double load_ratio) const override;
  bool guess(Step& step, const CellTensor& v) const override;
  [[nodiscard]] Iterate on_cells(const Iterate& v) const override { return v; }
  void check(const CellTensor& v) const override;
  [[nodiscard]] Usage usage(const CellTensor& v) const override;
  [[nodiscard]] std::vector<std::vector<ActiveFunction>> active_functions(const CellTensor& v) const override;

 protected:
  using Space = std::shared_ptr<const GalerkinSpace>;

  /// One that holds the solution to about the relative `goal`, if the grids do.
  [[nodiscard]] virtual Space make_space(const std::vector<Grid>& grids, double goal) const = 0;
  /// One that is enough to refine these grids.
  [[nodiscard]] virtual Space make_survey(const std::vector<Grid>& grids, double goal) const {
    return make_space(grids, goal);
  }
  /// Refines until the grids agree with each other on the reference's solution, whose norm it notes.
  [[nodiscard]] Space refined_space(double goal, GalerkinState& own) const;
  [[nodiscard]] Iterate zero_on(const std::vector<Grid>& grids) const;
  /// The dual norm of a residual, relative to the solution's norm, with which the solve can end.
  [[nodiscard]] double final_goal(const Step& step) const;
  /// Certifies the result of a step that has aimed for `goal`, and judges the step.
  Certificate assess(Step& step, const Iterate& v, double goal, bool rank_capped, Sides sides = Sides::both) const;

  static constexpr double finest_goal = 1e-13;
  const Context& context;
  const Operator& op;
  const Tree& tree;

 private:
  [[nodiscard]] std::vector<Grid> common_grids(const CellTensor& first, const CellTensor& second) const;
};

}  // namespace htwave
