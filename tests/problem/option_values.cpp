// Defined constants, times, and the places of options.
#include <fmt/format.h>

#include "algebra/definitions.hpp"
#include "algebra/formula.hpp"
#include "refusal.hpp"
#include "specification/duration.hpp"
#include "text/places.hpp"

namespace htwave {
namespace {

Definitions defined(std::string_view text) { return evaluate_definitions(split_definitions(text), 3); }

/// Each constant is the next one plus 1.
std::string chain_of_constants(std::size_t count) {
  std::string text;
  for (std::size_t k = 1; k < count; ++k) text += fmt::format("c{}=c{}+1;", k, k + 1);
  return text + fmt::format("c{}=1", count);
}

TEST(Definitions, UseEachOtherInAnyOrder) {
  Definitions definitions = defined("Area = len².*2; len = d+1; tiny=1e-400; spare=1; e5=1e5");
  const Scope scope{.dim = 3, .option = "--weight", .x = true, .definitions = &definitions};
  EXPECT_EQ(parse_formula("AREA*x + e5", scope)(2), 100'064);
  EXPECT_DOUBLE_EQ(parse_real("tiny*1e400", scope), 1);
  EXPECT_EQ(definition_warnings(definitions),
            std::vector<std::string>{"--define spare: no formula uses this constant"});
  EXPECT_EQ(defined(chain_of_constants(max_definitions)).constants.at("c1").value.value(), max_definitions);
}

TEST(Definitions, RefuseAndSayWhy) {
  const std::vector<std::pair<std::string, const char*>> cases{
      {"a", "not NAME=EXPR"},
      {"2a=1", "not NAME=EXPR"},
      {"f(x)=x", "not NAME=EXPR"},
      {"a=", "--define a: an expression is missing"},
      {"a=(1", "do not match"},
      {"a=x1", "--define a: unknown name 'x1'"},
      {"a=1/0", "must be finite"},
      {"D=1", "'D' has a meaning already"},
      {"x_2=1", "has a meaning already"},
      {"arctan=1", "has a meaning already"},
      {"a=1;A=2", "defined twice"},
      {"a=b;b=2*a", "in terms of itself"},
      {chain_of_constants(max_definitions + 1), "limit of 1000"}};
  for (const auto& entry : cases) EXPECT_TRUE(refuses([&] { defined(entry.first); }, entry.second));
}

TEST(Duration, HasTheFormsOfSlurmButCountsPlainSeconds) {
  const Scope scope{.option = "--max-walltime"};
  const std::vector<std::pair<const char*, double>> cases{
      {"90", 90},        {"1e-3", 1e-3},     {"59:30", 3570},        {"90:00", 5400},         {"48:00:01", 172'801},
      {"1-12", 129'600}, {"1-2:03", 93'780}, {"1-02:03:04", 93'784}, {"0-30:00:00", 108'000}, {"2*3600-60", 7140}};
  for (const auto& [text, seconds] : cases) EXPECT_EQ(parse_duration(text, scope), seconds) << text;
  for (const char* text :
       {"-1", "1:60", "1:60:00", "1:2:3:4", "1-2-3", "1-", ":30", "3600-10", "300-60", "2h", "1-2*1"}) {
    EXPECT_TRUE(refuses([&] { (void)parse_duration(text, scope); }, "is not a number of seconds")) << text;
  }
}

TEST(Places, GoBeforeTheMessagesAboutTheirOption) {
  Places places;
  places.add("--rhs", "line 1: ");
  places.add("--quantity", "line 2: ");
  places.add("--quantity", "line 3: ");
  EXPECT_EQ(places.located("--rhs is rough: very"), "line 1: --rhs is rough: very");
  EXPECT_EQ(places.located("--rhs-file: bad"), "--rhs-file: bad");
  EXPECT_EQ(places.located("--quantity: bad", 1), "line 3: --quantity: bad");
  EXPECT_EQ(places.located("--quantity: bad"), "--quantity: bad");
}

}  // namespace
}  // namespace htwave
