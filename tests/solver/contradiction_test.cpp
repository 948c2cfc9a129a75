#include "solver/consistency.hpp"
#include "solver/problems.hpp"

namespace htwave {
namespace {

bool is_internal_error(const std::function<void()>& work) {
  const std::optional<Error> error = failure_of(work);
  return error && error->kind() == Error::Kind::internal;
}

TEST(Contradiction, OfTwoCertificatesEndsTheRun) {
  const Settings settings{.tolerance = 1e-6, .method = Method::galerkin};
  Solver solver(world(), poisson(2), settings);
  static_cast<void>(solver.step({}));
  StateRecord record = solver.record();
  record.numbers["energy_lower"] *= 2;
  record.numbers["energy_upper"] *= 2;
  solver.restore(record);
  EXPECT_TRUE(is_internal_error([&] { finish(solver); }));

  // The bounds of a checkpoint from before the last correction are not believed in the first place.
  record.numbers.erase("bound_revision");
  record.numbers["error_upper"] = 0;
  Solver again(world(), poisson(2), settings);
  again.restore(record);
  const Outcome outcome = solve_to_end(again);
  EXPECT_GT(outcome.error_upper, 0);
  EXPECT_NEAR(outcome.energy.lower.value(), poisson_energy(2), 1e-12);
}

TEST(Contradiction, OfEndsInTheWrongOrderOrOfANaN) {
  EXPECT_TRUE(is_internal_error([] { require_consistent({.error_lower = 0.2, .error_upper = 0.1}); }));
  EXPECT_TRUE(is_internal_error([] { require_consistent({.energy = {2, 1}}); }));
  EXPECT_TRUE(is_internal_error([] { require_consistent({.error_upper = std::nan("")}); }));
  EXPECT_TRUE(is_internal_error([] { require_consistent({.eigenvalues = {{std::nan(""), 1, 2, true}}}); }));
  EXPECT_FALSE(is_internal_error([] {
    require_consistent({.error_upper = HUGE_VAL, .energy = {-HUGE_VAL, HUGE_VAL}});
  }));
}

}  // namespace
}  // namespace htwave
