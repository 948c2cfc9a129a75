"""The manual's equation, from the texts of a run's options, as a bilinear form and a load."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import formula, line, measures, products

FACE_NAMES = {"dirichlet": "DD", "neumann": "NN", "robin": "RR", "periodic": "PP"}


class Integral(NamedTuple):
    """One coordinate's part of a term: the integral of the factors times two functions, or their value on a face."""
    factors: tuple = ()
    test: int = 0  # 1 if the test function is differentiated
    trial: int = 0
    side: int | None = None


def integrals(terms, changes=None):
    """A sum of products as terms of a form. `changes` maps axes to further fields of their Integral."""
    changes = changes or {}
    return [(c, {axis: Integral(term.get(axis, ()), **changes.get(axis, {})) for axis in {*term, *changes}})
            for c, term in terms]


class Problem:
    """Axes count from 0, and the parameters follow the coordinates. `folder` holds the files that options name.

    In terms, t has the number `time_axis`, which is not among the `axes`. With a `time`, t is that constant.
    """

    def __init__(self, options, folder=".", time=None):
        self.options, self.folder = options, Path(folder)
        self.dim, self.parameters = int(options["dim"]), int(options.get("parameters", 0))
        self.names = [f"x{i + 1}" for i in range(self.dim)] + [f"p{k + 1}" for k in range(self.parameters)]
        self.axes = range(len(self.names))
        self.time_axis = len(self.names)
        self.constants = {} if time is None else {"t": float(time)}
        self.constants.update({table.name: table.tree for table in options.get("table", [])})
        for name, text in (definition.split("=") for definition in options.get("define", [])):
            self.constants[name.lower()] = self.parse(text)
        self.box = [tuple(map(self.parse, side.split(":"))) for side in self._each("box", "0:1")]
        self.measures = [None] * self.dim + measures.read(options.get("distribution", "uniform"), self.parameters)
        self.box += [measure.interval for measure in self.measures[self.dim:]]
        self.faces = [FACE_NAMES.get(text.lower(), text) for text in self._each("boundary", "DD")]
        self.faces += ["--"] * self.parameters
        self.diffusion = self._diffusion(str(options.get("diffusion", "identity")))
        self.conductivity = self.option("conductivity", "1")
        self.capacity = self.option("capacity", "1")
        self.weights = [self.option("weight", "1", x=f"x{i + 1}", i=i + 1.0) for i in range(self.dim)]
        self.potentials = [self.option("potential", "0", x=f"x{i + 1}", i=i + 1.0) for i in range(self.dim)]
        self.reaction, self.interaction = self.option("reaction", "0"), self.option("interaction", "0")
        self.order_zero = formula.total([self.reaction, *self.potentials, self.interaction])
        self.robin = {(i, side): self.option("robin", "0", i=i + 1.0, side=float(side))
                      for i, side in self.faces_of("R")}
        self.until = self.option("until", "0")
        self.has_first_order = "convection" in options or "drift" in options
        self.singular = not (self.until or self.faces_of("D") or any(self.robin.values()) or self.order_zero)

    def at(self, time):
        return Problem(self.options, self.folder, time)

    def _field(self, name):
        texts = formula.components(self.options.get(name, "0"))
        if len(texts) > 1:
            return [self.parse(text) for text in texts]
        return [self.parse(texts[0], x=self.names[i], i=i + 1.0) for i in range(self.dim)]

    @functools.cached_property
    def convection(self):
        return self._field("convection")

    @functools.cached_property
    def drift(self):
        return self._field("drift")

    @functools.cached_property
    def times(self):
        """Those at which an evolution is to be stored."""
        return sorted({self.until, *map(self.parse, filter(None, self.options.get("times", "").split(",")))})

    def _each(self, name, default):
        texts = self.options.get(name, default).split(",")
        return texts * self.dim if len(texts) == 1 else texts

    def _diffusion(self, text):
        kind, _, rest = text.partition(":")
        if kind == "file":
            return np.loadtxt(self.folder / rest, ndmin=2)
        if kind == "diag":
            return np.diag([self.parse(rest, i=i + 1.0) for i in range(self.dim)])
        if kind == "tridiag":
            middle, side = map(self.parse, rest.split(","))
            return middle * np.eye(self.dim) + side * (np.eye(self.dim, k=1) + np.eye(self.dim, k=-1))
        return np.eye(self.dim) * (1.0 if text == "identity" else self.parse(text))

    def parse(self, text, **names):
        letters = dict(zip("xyz", self.names[:self.dim]))
        return formula.parse(text, {**letters, **self.constants, **names}, self.dim, self.parameters)

    def option(self, name, default, **names):
        return self.parse(self.options.get(name, default), **names)

    def separate(self, tree):
        return products.separate(tree, [*self.names, "t"], [*self.box, (0.0, self.until)])

    def faces_of(self, letters):
        return [(i, side) for i in range(self.dim) for side in (0, 1) if self.faces[i][side] in letters]

    def random_points(self, count):
        """The same points on every call. A third of their coordinates lie next to a face."""
        shares = np.clip(np.random.default_rng(0).uniform(-0.25, 1.25, (count, len(self.box))), 1e-9, 1 - 1e-9)
        lower, upper = np.transpose(self.box)
        return lower + (upper - lower) * shares

    def sample(self, tree, count=400):
        """The values of a tree at the random points, and at times up to the end."""
        values = {**dict(zip(self.names, self.random_points(count).T)), "t": np.linspace(0, self.until, count)}
        with np.errstate(all="ignore"):
            return formula.evaluate(tree, values) + np.zeros(count)

    def diffusivity(self, axis):
        """Samples of the diagonal entry of the whole diffusion."""
        return self.diffusion[axis, axis] * self.sample(self.conductivity) * self.sample(self.weights[axis]) ** 2

    def speed(self, axis):
        """Samples of the size of the first-order terms."""
        return abs(self.sample(self.convection[axis])) + abs(self.sample(self.drift[axis]))

    @functools.cached_property
    def conductivity_terms(self):
        return self.separate(self.conductivity)

    @functools.cached_property
    def form(self):
        """a(u, v) as a list of (coefficient, {axis: Integral}). An axis that is left out has the plain Integral."""
        return self.symmetric_form + self.transport

    @functools.cached_property
    def transport(self):
        """The first-order terms of the form. That of the drift is integrated by parts."""
        return [term for i in range(self.dim) for term in (
            integrals(self.separate(self.convection[i]), {i: {"trial": 1}})
            + integrals(products.scale(self.separate(self.drift[i]), -1.0), {i: {"test": 1}}))]

    @functools.cached_property
    def transport_through_d_faces(self):
        """Minus half the integral of (b - v).n times two functions over the D faces."""
        return [term for i, side in self.faces_of("D") for term in integrals(products.scale(
            self.separate(formula.make("-", self.convection[i], self.drift[i])), 0.5 - side), {i: {"side": side}})]

    @functools.cached_property
    def symmetric_form(self):
        """The form without its first-order terms."""
        terms = integrals(self.separate(self.order_zero))
        for i, j in np.argwhere(self.diffusion).tolist():
            weights = products.multiply(self.separate(self.weights[i]), self.separate(self.weights[j]))
            slopes = {i: {"test": 1, "trial": 1}} if i == j else {i: {"test": 1}, j: {"trial": 1}}
            terms += integrals(products.scale(products.multiply(self.conductivity_terms, weights),
                                              self.diffusion[i, j]), slopes)
        return terms + [(h, {i: Integral(side=side)}) for (i, side), h in self.robin.items() if h]

    @functools.cached_property
    def mass(self):
        """The integral of the capacity times two functions, in the layout of the form."""
        return integrals(self.separate(self.capacity)) if "capacity" in self.options else [(1.0, {})]

    @functools.cached_property
    def load(self):
        """f(v) in the layout of the form, with the fluxes and without --rhs-file."""
        return sum((self.load_on_face(*face) for face in self.faces_of("NR")),
                   integrals(self.separate(self.option("rhs", "0" if self.until else "1"))))

    def load_on_face(self, i, side):
        flux, ambient = (self.option(name, "0", i=i + 1.0, side=float(side)) for name in ("neumann", "ambient"))
        data = formula.make("+", flux, formula.make("*", self.robin.get((i, side), 0.0), ambient))
        return integrals(self.separate(formula.substitute(data, {self.names[i]: self.box[i][side]})),
                         {i: {"side": side}})

    @functools.cached_property
    def dirichlet(self):
        return self.separate(self.option("dirichlet", "0"))

    @functools.cached_property
    def initial(self):
        return self.separate(self.option("initial", "0", t=0.0))

    @functools.cached_property
    def quantities(self):
        return {text: integrals(self.separate(self.parse(text))) for text in self.options.get("quantity", [])}

    @functools.cached_property
    def mass_of_slopes(self):
        """A form without derivatives that has the size of the diffusion's: the scale of a constant's rounding."""
        stiffness = sum(self.diffusion[i, i] / (b - a) ** 2 for i, (a, b) in enumerate(self.box[:self.dim]))
        return integrals(products.scale(self.conductivity_terms, stiffness))

    def breaks(self, terms):
        """For each axis, the Breaks that these terms of forms need. They resolve 1 / k too, if k is a product."""
        terms = terms + self.mass
        if len(self.conductivity_terms) == 1:
            terms = terms + integrals(
                (1.0, {axis: (("/", 1.0, factor),)}) for axis, factors in self.conductivity_terms[0][1].items()
                for factor in factors
                if axis in self.axes and products.values((factor,), np.array(self.box[axis])).all())
        return [line.find_breaks({factor for _, term in terms if axis in term for factor in term[axis].factors},
                                 *self.box[axis], self.measures[axis]) for axis in self.axes]

    def rules(self, breaks, *tensors):
        """For each axis, a Rule that resolves these Breaks and the cells of the tensors."""
        return [line.Rule([breaks[axis].for_quadrature(), *(tensor.leaves[axis].breaks for tensor in tensors)],
                          self.measures[axis]) for axis in self.axes]


class NormWeight:
    """The product rho in a norm, from its formula."""

    def __init__(self, problem, text=None):
        (self.constant, self.factors), = problem.separate(problem.parse(text or "1"))
        self.terms = integrals([(self.constant, self.factors)])
        self.logarithmic_slopes = {axis: formula.total(map(_logarithmic_slope, factors))
                                   for axis, factors in self.factors.items()}

    def tested(self, form):
        """The form that gives a(u, rho v), where all integrals have the weight rho."""
        return form + [(c, {**term, axis: part._replace(test=0, factors=(*part.factors, slope))})
                       for c, term in form for axis, part in term.items()
                       if part.test and (slope := self.logarithmic_slopes.get(axis))]


def _logarithmic_slope(tree):
    if isinstance(tree, tuple) and tree[0] == "exp":
        return formula.differentiate(tree[1], "x")
    if isinstance(tree, tuple) and tree[0] == "*":
        return formula.make("+", *map(_logarithmic_slope, tree[1:]))
    return formula.make("/", formula.differentiate(tree, "x"), tree)
