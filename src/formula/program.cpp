#include "formula/program.hpp"

#include <map>

#include "formula/spline.hpp"

namespace htwave {
namespace {

int append(const Expression& expression, std::vector<Instruction>& program, std::map<Expression, int>& known) {
  if (const auto found = known.find(expression); found != known.end()) return found->second;
  Instruction instruction{expression.operation(), {}, expression.value(), expression.radius(), expression.table()};
  for (std::size_t k = 0; k < expression.operands().size(); ++k)
    instruction.operands.at(k) = append(expression.operands()[k], program, known);
  program.push_back(instruction);
  return known[expression] = static_cast<int>(program.size()) - 1;
}

}  // namespace

std::vector<Instruction> compile(const Expression& expression) {
  std::vector<Instruction> program;
  std::map<Expression, int> known;
  append(expression, program, known);
  return program;
}

double Formula::operator()(double first, double second, double third) const {
  if (results_.empty()) {
    program_ = compile(expression_);
    results_.resize(program_.size());
  }
  const std::array<double, variable_count> point{first, second, third};
  for (std::size_t k = 0; k < program_.size(); ++k) {
    const auto& [operation, operands, value, radius, table] = program_[k];
    if (operand_count(operation) == 0) {
      results_[k] = operation == Operation::constant ? value : point.at(static_cast<std::size_t>(value));
    } else if (table != nullptr) {
      results_[k] = (*table)({results_[operands[0]], results_[operands[1]], results_[operands[2]]});
    } else {
      results_[k] = value_of(operation, results_[operands[0]], results_[operands[1]], results_[operands[2]]);
    }
  }
  return results_.back();
}

}  // namespace htwave
