#include "specification/distribution_list.hpp"

#include <algorithm>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "problem/distributions.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

std::string usage_of(const DistributionName& own) { return fmt::format("{}({})", own.name, own.arguments); }

Distribution::Kind distribution_kind(std::string_view written) {
  std::string name = lower_case(written);
  std::erase_if(name, [](char c) { return c == '-' || c == '_' || is_blank(c); });
  if (name == "gaussian") name = "normal";
  const auto* known = std::ranges::find(distribution_names, name, &DistributionName::name);
  if (known == distribution_names.end()) {
    std::string all;
    for (const DistributionName& own : distribution_names) all += (all.empty() ? "" : ", ") + usage_of(own);
    refuse("--distribution: {} is not one of {}", quote(written), all);
  }
  return static_cast<Distribution::Kind>(known - distribution_names.begin());
}

Distribution parse_distribution(std::string_view text, const Scope& scope) {
  const std::size_t open = text.find('(');
  Distribution result{distribution_kind(trimmed(text.substr(0, open))), {}};
  const DistributionName& own = distribution_names.at(static_cast<std::size_t>(result.kind));
  if (open != std::string_view::npos && !text.ends_with(')'))
    refuse("--distribution: {} does not end with ')'; put commas between distributions", quote(text));
  const std::string_view inside =
      open == std::string_view::npos ? "" : trimmed(text.substr(open + 1, text.size() - open - 2));
  if (inside.empty() && is_uniform(result)) return Distribution::uniform();
  if (inside.empty() && result.kind == Distribution::Kind::normal) return Distribution::normal();
  const std::vector<std::string_view> arguments = split(inside, ',');
  if (arguments.size() != own.count)
    refuse("--distribution: {} needs {} arguments, as in {}", quote(text), own.count, usage_of(own));
  for (std::size_t k = 0; k < own.count; ++k) result.arguments.at(k) = parse_real(arguments[k], scope);
  return result;
}

}  // namespace

std::vector<Distribution> parse_distributions(std::string_view text, const Scope& scope) {
  const std::string plain = plain_punctuation(std::string(text));
  std::vector<Distribution> list;
  if (plain.empty()) return list;
  for (const std::string_view item : split(plain, ',')) list.push_back(parse_distribution(item, scope));
  return one_distribution_each(std::move(list), scope.parameters);
}

}  // namespace htwave
