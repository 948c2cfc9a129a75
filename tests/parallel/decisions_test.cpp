#include "parallel/decisions.hpp"

#include "support/tensors.hpp"

namespace htwave {
namespace {

Error::Kind kind_of_failure(const std::function<void()>& work) {
  return failure_of([&] { deciding_once(world(), work); }).value_or(Error(Error::Kind::input, "none")).kind();
}

TEST(Decisions, GiveEveryProcessTheCoordinatorsNumbers) {
  const double own = world().rank();
  int computed = 0;
  Vector found;
  deciding_once(world(), [&] {
    found = decided([&] { return Vector{own + 1, decided([&] { return Vector{own + ++computed}; })[0]}; });
    found.push_back(decided([&] { return Vector{own}; })[0]);
  });
  EXPECT_EQ(found, (Vector{1, 1, 0}));
  EXPECT_EQ(computed, world().is_coordinator() ? 1 : 0);
  EXPECT_EQ(decided([&] { return Vector{own}; })[0], own);
}

TEST(Decisions, EndInAnInternalErrorEverywhereIfTheProcessesPartWays) {
  const double own = world().rank();
  for (const int deciding : {0, 1}) {
    EXPECT_EQ(kind_of_failure([&] {
                if (own == deciding) static_cast<void>(decided([] { return Vector{1}; }));
              }),
              Error::Kind::internal);
  }
  EXPECT_EQ(kind_of_failure([&] { require_agreement("the rank", [&] {
                                    return std::array{own, own + 0.5};
                                  }); }),
            Error::Kind::internal);
}

}  // namespace
}  // namespace htwave
