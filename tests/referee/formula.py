"""The manual's formulas as trees: reading, writing, values and derivatives.

A tree is a float, the name of a variable, or a tuple (operation, *operands). Only the spellings that Python can parse
are read, with ^ for the power: write `and`, `or` and `where(a, b, c)` for `&&`, `||` and `a ? b : c`.
"""

import ast
import functools
import itertools
import math

import numpy as np
import scipy.special

OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Lt: "<", ast.LtE: "<=",
             ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal,
               "!=": np.not_equal}
# Each function as Python source, which serves both for values here and for the callables that htwave is given.
FUNCTIONS = {
    **{name: f"np.{name}" for name in "sin cos tan sinh cosh tanh exp log sqrt cbrt abs sign mod where".split()},
    **{name: f"scipy.special.{name}" for name in ("erf", "erfc", "erfinv")},
    "atan": "np.arctan", "asinh": "np.arcsinh", "min": "np.minimum", "max": "np.maximum",
    "sech": "(lambda t: 1 / np.cosh(t))", "heaviside": "(lambda t: np.heaviside(t, 0.5))"}
VALUES = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, **COMPARISONS,
          **{name: eval(source, {"np": np, "scipy": scipy}) for name, source in FUNCTIONS.items()}}
DERIVATIVES = {"sin": "cos(t)", "cos": "-sin(t)", "exp": "exp(t)", "log": "1/t", "sqrt": "0.5/sqrt(t)",
               "sinh": "cosh(t)", "cosh": "sinh(t)", "tanh": "1-tanh(t)^2", "atan": "1/(1+t^2)",
               "erf": "2/sqrt(pi)*exp(-t^2)", "abs": "sign(t)"}
PRECEDENCE = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "-": 1, "*": 2, "/": 2, "^": 3}


def make(operation, *operands):
    """The tree of an operation, with constants folded and the zeros and ones of sums and products dropped."""
    if all(isinstance(operand, float) for operand in operands):
        with np.errstate(all="ignore"):
            return float(VALUES[operation](*operands))
    first, last = operands[0], operands[-1]
    if operation == "where" and isinstance(first, float):
        return operands[1] if first else last
    if (operation == "*" and 0.0 in operands) or (operation == "/" and first == 0.0):
        return 0.0
    if (operation, first) in (("+", 0.0), ("*", 1.0)):
        return last
    if (operation, last) in (("+", 0.0), ("-", 0.0), ("*", 1.0), ("/", 1.0), ("^", 1.0)):
        return first
    if (operation, first) == ("-", 0.0):
        return make("*", -1.0, last)
    return (operation, *operands)


def total(trees):
    return functools.reduce(functools.partial(make, "+"), trees, 0.0)


def product(trees):
    return functools.reduce(functools.partial(make, "*"), trees, 1.0)


def parse(text, names=None, dim=0, parameters=0):
    """The tree of a text, in which `names` maps names to trees, or to functions that make one.

    prod(), sum() and their like are written out.
    """
    def read(node, scope):
        if isinstance(node, ast.Constant):
            return float(node.value)
        if isinstance(node, ast.Name):
            return scope.get(node.id, node.id)
        if isinstance(node, ast.Subscript):  # a neighbour in a field
            number = int(read(node.slice, scope))
            return f"x{number}" if 1 <= number <= dim else 0.0
        if isinstance(node, ast.UnaryOp):
            return make({ast.USub: "-", ast.UAdd: "+", ast.Not: "=="}[type(node.op)], 0.0, read(node.operand, scope))
        if isinstance(node, ast.BinOp):
            return make(OPERATORS[type(node.op)], read(node.left, scope), read(node.right, scope))
        if isinstance(node, ast.Compare):
            return make(OPERATORS[type(node.ops[0])], read(node.left, scope), read(node.comparators[0], scope))
        if isinstance(node, ast.BoolOp):  # of conditions, which are 0 or 1
            values = [read(value, scope) for value in node.values]
            if isinstance(node.op, ast.And):
                return product(values)
            return make("-", 1.0, product(make("-", 1.0, value) for value in values))
        return call(node.func.id, node.args, scope)

    def call(name, arguments, scope):
        numbers = range(1, dim + 1)

        def line(node, i):
            return read(node, {**scope, "x": f"x{i}", "i": float(i)})

        if name == "prod":
            return product(line(arguments[0], i) for i in numbers)
        if name == "sum":
            return total(product([line(arguments[0], i)] + [line(other, j) for other in arguments[1:]
                                                            for j in numbers if j != i]) for i in numbers)
        if name == "series":
            return total(read(arguments[0], {**scope, "p": f"p{k}", "k": float(k)}) for k in range(1, parameters + 1))
        neighbours = list(zip(numbers, numbers[1:]))
        pairs = {"chain": neighbours, "ring": neighbours + [(dim, 1)], "pairs": itertools.combinations(numbers, 2)}
        if name in pairs:
            return total(read(arguments[0], {**scope, "xi": f"x{i}", "xj": f"x{j}", "i": float(i), "j": float(j)})
                         for i, j in pairs[name])
        operation = scope[name] if callable(scope.get(name)) else functools.partial(make, name)
        return operation(*(read(argument, scope) for argument in arguments))

    syntax = ast.parse(str(text).lower().replace("^", "**").strip(), mode="eval")
    return read(syntax.body, {"pi": math.pi, "e": math.e, "d": float(dim), **(names or {})})


def write(tree, python=False, above=-1):
    """The text of a tree for htwave, or as Python source on NumPy arrays."""
    if isinstance(tree, str):
        return tree
    if isinstance(tree, float):
        text = repr(tree).removesuffix(".0")
        return f"({text})" if text[0] == "-" and above >= 0 else text
    operation, *operands = tree
    if operation not in PRECEDENCE:
        name = FUNCTIONS[operation] if python else operation
        return f"{name}({','.join(write(operand, python) for operand in operands)})"
    level = PRECEDENCE[operation]
    left = write(operands[0], python, level + (operation == "^" or level == 0))
    text = left + ("**" if python and operation == "^" else operation) + write(operands[1], python, level + 1)
    if level == 0:
        return f"(1.0*({text}))" if python else f"({text})"
    return f"({text})" if level < above else text


def evaluate(tree, values):
    if isinstance(tree, float):
        return tree
    if isinstance(tree, str):
        return values[tree]
    return 1.0 * VALUES[tree[0]](*(evaluate(operand, values) for operand in tree[1:]))


def substitute(tree, names):
    if isinstance(tree, tuple):
        return make(tree[0], *(substitute(operand, names) for operand in tree[1:]))
    return names.get(tree, tree)


def replace(tree, old, new):
    if tree == old:
        return new
    return make(tree[0], *(replace(operand, old, new) for operand in tree[1:])) if isinstance(tree, tuple) else tree


def subtrees(tree):
    yield tree
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from subtrees(operand)


def variables(tree):
    return {part for part in subtrees(tree) if isinstance(part, str)}


def _is_stepwise(tree):
    """Whether variables enter only through comparisons."""
    if isinstance(tree, tuple):
        return tree[0] in COMPARISONS or all(map(_is_stepwise, tree[1:]))
    return isinstance(tree, float)


def switches(tree):
    """The trees at whose zeros this one may jump or kink."""
    for part in subtrees(tree):
        if isinstance(part, tuple) and part[0] in (*COMPARISONS, "min", "max"):
            if not all(map(_is_stepwise, part[1:])):
                yield make("-", *part[1:])
        elif isinstance(part, tuple) and part[0] in ("abs", "sign", "heaviside"):
            yield part[1]


def differentiate(tree, name):
    """The derivative of a tree that is continuous in this variable."""
    if name not in variables(tree):
        return 0.0
    if isinstance(tree, str):
        return 1.0
    operation, first, last = tree[0], tree[1], tree[-1]
    if operation in ("min", "max"):
        return differentiate(("where", make("<" if operation == "min" else ">", first, last), first, last), name)
    if operation == "where":
        return make("where", first, *(differentiate(branch, name) for branch in tree[2:]))
    slope = differentiate(first, name)
    if operation in "+-":
        return make(operation, slope, differentiate(last, name))
    if operation == "*":
        return make("+", make("*", slope, last), make("*", first, differentiate(last, name)))
    if operation == "/":
        return make("-", make("/", slope, last),
                    make("/", make("*", first, differentiate(last, name)), make("^", last, 2.0)))
    if operation == "^":
        return product([last, slope, make("^", first, last - 1) if last != 1 else 1.0])
    return make("*", slope, parse(DERIVATIVES[operation], {"t": first}))


def components(text):
    """The parts of a text between the commas that no parentheses enclose."""
    parts = [""]
    for piece in text.split(","):
        parts[-1] += piece
        if parts[-1].count("(") == parts[-1].count(")"):
            parts.append("")
        else:
            parts[-1] += ","
    return parts[:-1]


def is_one_argument(text):
    """Whether the text is a single expression, as between the parentheses of prod()."""
    try:
        return not isinstance(ast.parse(text, mode="eval").body, ast.Tuple)
    except SyntaxError:
        return False
