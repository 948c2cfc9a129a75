"""A run through Python, as the source of a script. REPORT writes what its Result states, like a summary."""

import re

from . import formula

STATED = "stated.json"
REPORT = f"""
import json
def ends(interval): return dict(lower=float(interval.lower), upper=float(interval.upper))
def indices(own): return dict(first=list(map(ends, own.first)), total=list(map(ends, own.total)))
def quantities(u):
    return [dict(ends(q), **(dict(standard_deviation=ends(u.deviations[k])) if k in u.deviations else {{}}),
                 **(dict(sobol=indices(u.sobol[k])) if k in u.sobol else {{}}))
            for k, q in u.quantities.items()]
json.dump(dict(
    status=u.status, error_lower=u.error_lower, error_upper=u.error_upper, norm_weight=u.norm_weight,
    eigenvalues=[e._asdict() for e in u.eigenvalues], quantities=quantities(u),
    times=[dict(time=t, error_upper=u.at(t).error_upper, quantities=quantities(u.at(t))) for t in u.times],
    **({{}} if len(u.times) else dict(energy=ends(u.energy)))), open("{STATED}", "w"))
"""
WHOLE_POINT = ("rhs", "interaction", "conductivity", "capacity", "dirichlet", "neumann", "ambient", "initial")


def _function(tree, names):
    return f"lambda {', '.join(names)}: {formula.write(tree, python=True)} + 0 * {names[0]}"


def _of_a_line(problem, text):
    return _function(problem.parse(text, x="x", i=("+", "i", 1.0)), ["x", "i"])


def _term(case, problem, text):
    """The source of a callable term, or None if the manual has none for this formula."""
    tree = problem.parse(text)
    used = formula.variables(tree)
    space = problem.names[:problem.dim]
    if not used <= set(space) or "==" in text.replace("i==", ""):
        return None
    if (match := re.fullmatch(r"(prod|sum)\((.*)\)", text)) and formula.is_one_argument(match[2]):
        return f"htwave.{'Product' if match[1] == 'prod' else 'Sum'}({_of_a_line(problem, match[2])})"
    if len(used) > 2 or (len(used) == 2 and any(formula.switches(tree))):
        return None
    if problem.dim <= 2 and not problem.parameters and not any(formula.switches(tree)) and case.pick(0, 1):
        return _function(tree, space)
    names = [name for name in space if name in used] or space[:1]
    return f"htwave.Local({_function(tree, names)}, {[space.index(name) for name in names]})"


def _field(case, problem, text):
    parts = formula.components(text)
    if len(parts) > 1:
        return f"[{', '.join(_term(case, problem, part) or repr(part) for part in parts)}]"
    is_own = "[" not in text and formula.variables(problem.parse(text, x="x")) <= {"x", "i"}
    return _of_a_line(problem, text) if is_own else repr(text)


def _value(case, problem, name, text):
    """The source of a keyword's value, in one of the forms that the manual allows."""
    if name == "point":
        return repr([[float(x) for x in point.split(",")] for point in text])
    if name == "table":
        return f"{{{', '.join(f'{table.name!r}: {table.python(case)}' for table in text)}}}"
    if name == "distribution" and case.pick(0, 1):
        items = formula.components(text)
        return repr(items * (problem.parameters // len(items)))
    if name == "define":
        return repr(dict(definition.split("=") for definition in text))
    if name in ("until", "times") and case.pick(0, 1):
        return text if name == "until" else f"[{text}]"
    if name in ("dim", "parameters", "count"):
        return text
    if name in ("rhs-file", "initial-file") and case.pick(0, 1):
        return f"htwave.load({text!r})"
    if name in ("rhs", "reaction", "tol") and re.fullmatch(r"-?[\d.]+", text) and case.pick(0, 1):
        mantissa = float(text) / 4
        return case.pick(text, f"np.float64({text})", f"htwave.Wide({mantissa}, 2)" if name == "rhs" else text)
    if name in ("box", "boundary", "diffusion") and case.pick(0, 1):
        return {"box": repr(problem.box[:problem.dim]), "boundary": repr(problem.faces[:problem.dim]),
                "diffusion": f"np.array({problem.diffusion.tolist()})"}[name]
    needs_formulas = problem.options.keys() & {"define", "table"} or {"evolve", "checkpoint"} <= case.tags
    if "callables" in case.tags and not needs_formulas and case.pick(0, 1, 1, 1):
        if name in ("potential", "weight"):
            return repr(text) if "t" in formula.variables(problem.parse(text)) else _of_a_line(problem, text)
        if name in ("convection", "drift"):
            return _field(case, problem, text)
        # As a callable of two coordinates it is no product, and so has a high contrast.
        if name == "conductivity" and {"Boltzmann conductivity", "several"} <= case.tags and (
                "very loose tolerance" not in case.tags):
            return repr(text)
        if name in WHOLE_POINT:
            return _term(case, problem, text) or repr(text)
        if name == "quantity":  # callables come last in the result, so only the last may be one
            return f"[{', '.join([*map(repr, text[:-1]), _term(case, problem, text[-1]) or repr(text[-1])])}]"
    return repr(text)


def source(case, options, problem_file):
    """`options` become keywords. Those that the case has beyond them are in the problem file."""
    problem = case.problem
    values = {name.replace("-", "_"): _value(case, problem, name, text) for name, text in options.items()}

    def call(function, names, *first):
        return f"{function}({', '.join([*first, *(f'{name}={values[name]}' for name in names)])})"

    start = f"import numpy as np, {'scipy.special, ' * any('scipy' in value for value in values.values())}htwave; "
    file = [repr(problem_file)] if problem_file else []
    if "Python's Solver, second load" not in case.tags:
        return start + "u = " + call(f"htwave.{case.command}", values, *file)
    later = [name for name in values if name in ("rhs", "rhs_file", "rhs_file_scale", "first_guess", "quantity",
                                                 "flux", "face_mean", "sobol", "point", "output", "summary")]
    first_load = values.get("rhs", "None") if problem.singular else case.pick("0", "1", "'x1'")
    return (start + "solver = " + call("htwave.Solver", [name for name in values if name not in later], *file)
            + f"; solver.solve(rhs={first_load}); u = " + call("solver.solve", later))
