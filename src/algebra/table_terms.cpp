#include "algebra/table_terms.hpp"

#include <algorithm>

#include "formula/spline.hpp"

namespace htwave {
namespace {

struct TableArgument {
  int coordinate = Syntax::no_coordinate;
  Expression function;
};

/// Adds `pieces` times the table. Its arguments in coordinates other than `kept` give way to their bases.
void add_table_terms(const Spline& table, std::vector<TableArgument> arguments, int kept, const Pieces& pieces,
                     Polynomial& sum) {
  const auto with = [&](int coordinate, const Spline& factor, const std::vector<Expression>& operands) {
    const Piece piece{.coordinate = coordinate,
                      .function = Expression::tabulated(std::make_shared<const Spline>(factor), operands)};
    Pieces more = pieces;
    more.insert(std::ranges::upper_bound(more, piece), piece);
    return more;
  };
  const auto other = std::ranges::find_if(arguments, [&](const TableArgument& argument) {
    return argument.coordinate >= 0 && argument.coordinate != kept;
  });
  if (other == arguments.end()) {
    std::vector<Expression> operands;
    operands.reserve(arguments.size());
    for (const TableArgument& argument : arguments) operands.push_back(argument.function);
    if (table.constant() != 0) sum[with(kept, table, operands)] += Scaled(1);
    return;
  }
  const auto i = static_cast<int>(other - arguments.begin());
  const TableArgument own = *other;
  arguments.erase(other);
  for (std::size_t k = 0; k < table.basis_size(i); ++k)
    add_table_terms(table.slice(i, k), arguments, kept, with(own.coordinate, table.basis(i, k), {own.function}), sum);
}

}  // namespace

std::optional<Polynomial> table_terms(const Syntax& call, const Scope& scope, std::size_t most_terms) {
  std::vector<TableArgument> arguments;
  std::map<int, std::size_t> sizes;  // of the bases, by coordinate
  std::size_t all = 1;
  for (const Syntax& operand : call.operands) {
    if (operand.coordinate == Syntax::many_coordinates) return std::nullopt;
    const std::size_t size = call.table->basis_size(static_cast<int>(arguments.size()));
    arguments.push_back({operand.coordinate, expression_of(operand, scope)});
    if (operand.coordinate == Syntax::no_coordinate) continue;
    sizes.try_emplace(operand.coordinate, 1).first->second *= size;
    all *= size;
  }
  const auto kept = std::ranges::max_element(sizes, {}, [](const auto& entry) { return entry.second; });
  if (kept == sizes.end() || all / kept->second > most_terms) return std::nullopt;
  Polynomial sum;
  add_table_terms(*call.table, std::move(arguments), kept->first, {}, sum);
  return sum;
}

}  // namespace htwave
