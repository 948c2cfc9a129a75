"""The problems that are timed."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from runs import ROOT


class Case(NamedTuple):
    name: str
    dim: int
    tol: float
    problem: str
    processes: int = 1
    time_limit: float | None = None  #: seconds on the standard machine, after which the run is stopped

    @property
    def options(self) -> str:
        return f"--dim={self.dim} --tol={self.tol} {self.problem}"

    @property
    def label(self) -> list[object]:
        return [self.name, self.dim, f"{self.tol:.0e}".replace("e-0", "e-")]


GRADED = "--diffusion=diag:1+i/(3*d)"
GALERKIN, RICHARDSON = f"--method=galerkin {GRADED}", f"--method=richardson {GRADED}"
OSCILLATORS = "--box=-9:9 --potential=x^2"
WELL = f"{OSCILLATORS} --rhs=prod(exp(-x^2/2))"
SPRINGS = f"{WELL} --interaction=chain((xi-xj)^2)"

POISSON = [
    Case("galerkin", 64, 1e-4, GALERKIN),
    Case("galerkin", 64, 1e-6, GALERKIN),
    Case("galerkin", 32, 1e-8, GALERKIN),
    Case("galerkin", 1024, 1e-6, GALERKIN, processes=2),
    Case("richardson", 64, 1e-3, RICHARDSON),
    Case("richardson", 32, 1e-4, RICHARDSON),
    Case("galerkin, `tridiag:2,-1`", 8, 1e-3, "--method=galerkin --diffusion=tridiag:2,-1")]

WIDER = [case._replace(processes=2) for case in (
    Case("springs", 32, 1e-4, SPRINGS),
    Case("springs", 128, 1e-3, SPRINGS),
    Case("mean field", 64, 1e-4, f"{WELL} --interaction=pairs((xi-xj)^2)/d"),
    Case("attraction", 16, 1e-4, f"{WELL} --interaction=-0.8*chain(xi*xj)"),
    Case("Rouse chain", 64, 1e-3, f"{WELL} --diffusion=tridiag:2,-1 --method=galerkin"),
    Case("rotors", 4, 1e-4,
         "--box=0:2*pi --boundary=PP --reaction=1 --interaction=ring(2-2*cos(xi-xj)) --rhs=1+cos(x1)"),
    Case("random field, 20 parameters", 2, 1e-3, str(ROOT / "drivers/problems/random-field.ini")),
    Case("product conductivity", 4, 1e-4, "--conductivity=prod(1+x/2)"),
    Case("negative reaction", 5, 1e-4, "--reaction=-40"),
    Case("Dirichlet data", 100, 1e-4, "--dirichlet=chain(xi*xj)"),
    Case("Robin faces", 6, 1e-4, "--boundary=RR --robin=2"),
    Case("periodic", 8, 1e-4, "--boundary=PP --potential=5+5*sin(2*pi*x) --rhs=prod(exp(x))"),
    Case("insulated", 4, 1e-4, "--boundary=NN --rhs=prod(2*x)-1"),
    Case("varying flux", 2, 1e-4, "--box=0:2,0:1 --boundary=DD,NN --neumann=sin(5*x1)"))]

PERIODS = "floor(sqrt(2*k+0.25)-0.5)"
PLANE_WAVE = f"cos(2*pi*x1*(k-{PERIODS}*({PERIODS}+1)/2))*cos(2*pi*x2*({PERIODS}*({PERIODS}+3)/2-k))"
UNIFORM_WAVES = f"1+series(0.547/k^2*p*{PLANE_WAVE})"
RANDOM_FIELD = f"--parameters=20 --conductivity={UNIFORM_WAVES}"
ENGINE = [
    Case("springs", 32, 1e-4, SPRINGS),
    Case("springs", 32, 1e-6, SPRINGS),
    Case("springs", 128, 1e-5, SPRINGS),
    Case("springs", 128, 1e-7, SPRINGS),
    Case("random field, 20 parameters", 2, 1e-3, RANDOM_FIELD),
    Case("random field, 20 parameters", 2, 1e-4, RANDOM_FIELD)]

BLOCK = "--quantity=1 --conductivity=(x>0.2&&x<0.5&&y>0.3&&y<0.8)?{}:1"
CONTRAST = [
    Case("a block with k = 1e3, and the mean of u", 2, 1e-3, BLOCK.format("1e3")),
    Case("the same with k = 1e6", 2, 1e-3, BLOCK.format("1e6")),
    Case("k = 1 + 1e5 x y", 2, 1e-3, "--conductivity=1+1e5*x*y"),
    Case("U = 1e6 on a quarter of the square", 2, 1e-3, "--interaction=1e6*(x>0.5)*(y>0.5)")]


def conductivity_map(folder: Path) -> Case:
    """Writes a table of 16 x 16 cells, whose logarithms are uniform between those of 1 and 100."""
    draws = np.random.default_rng(1).random((16, 16))
    np.savetxt(folder / "map.txt", 100 ** ((draws - draws.min()) / (draws.max() - draws.min())))
    return Case("a table of 16 x 16 cells with k from 1 to 100", 2, 1e-2,
                f"--table=k=constant:{folder / 'map.txt'} --conductivity=k(x,y)")


def lognormal_rod(parameters: int, size: float = 1) -> str:
    return (f"--boundary=DN --parameters={parameters} --distribution=normal --sobol "
            f"--conductivity=exp(series({size}*p*sin(k*pi*x1)/k))")


def random_case(name: str, dim: int, tol: float, problem: str, time_limit: float | None) -> Case:
    return Case(name, dim, tol, f"{problem} --quantity=1", processes=2, time_limit=time_limit)


LOGNORMAL_WAVES = f"--distribution=normal --conductivity=exp(series(p/k^2*{PLANE_WAVE}))"
INCLUSIONS = "1+series((100^p-1)*(abs(x1-(k<3?0.3:0.7))<0.1)*(abs(x2-(k==1||k==3?0.3:0.7))<0.1))"
THERMAL_BLOCK = "series(10^p*(floor(3*x1)+3*floor(3*x2)==k-1))"
#: By the names that quasi_monte_carlo.py has for them.
PLANE_FIELDS = {
    "uniform-20": random_case("random field, 20 parameters", 2, 1e-3, RANDOM_FIELD, None),
    "lognormal-4": random_case("lognormal square, 4 parameters", 2, 1e-3, f"--parameters=4 {LOGNORMAL_WAVES}", 30),
    "lognormal-20": random_case("lognormal square, 20 parameters", 2, 1e-2, f"--parameters=20 {LOGNORMAL_WAVES}", 90)}
UNCERTAINTY = [
    random_case("three distributions, with indices", 1, 1e-4, "--parameters=3 --conductivity=p1 --rhs=p2*p3 --sobol "
                "--distribution=loguniform(0.1,10),beta(2,3),lognormal(0,0.5)", 6),
    random_case("16 layers with k from 0.01 to 100", 1, 1e-3,
                "--boundary=DN --parameters=16 --conductivity=series(100^p*(x1>=(k-1)/16)*(x1<k/16))", 15),
    random_case("lognormal rod, 4 parameters, with indices", 1, 1e-4, lognormal_rod(4), 9),
    random_case("the same with 20", 1, 1e-3, lognormal_rod(20), 60),
    random_case("the same with 100, of half the size", 1, 1e-3, lognormal_rod(100, 0.5), 360),
    random_case("4 square inclusions with k from 0.01 to 100", 2, 1e-2, f"--parameters=4 --conductivity={INCLUSIONS}",
                180),
    random_case("9 squares with k from 0.1 to 10", 2, 5e-2, f"--parameters=9 --conductivity={THERMAL_BLOCK}", 90),
    *PLANE_FIELDS.values()]

HENON_HEILES = "--box=-6:6 --diffusion=0.5 --potential=x^2/2 --interaction=0.111803*chain(xi^2*xj-xj^3/3)"
CHAIN = f"{OSCILLATORS} --interaction=0.5*chain((xi-xj)^2)"
ALL_PAIRS = "--box=-8:8 --diffusion=diag:sqrt(i/2)/2 --potential=sqrt(i/2)/2*x^2 --interaction=0.1*pairs(xi*xj)"
ATOM = "--box=-20:20 --diffusion=0.5"


def two_wells(dim: int, beta: float) -> str:
    """1 plus the symmetrised generator of a diffusion in the potential sum (x^2 - 1)^2 + chain (xi - xj)^2."""
    text = ""
    for i in range(1, dim + 1):
        near = [j for j in (i - 1, i + 1) if 1 <= j <= dim]
        force = f"4*x{i}*(x{i}^2-1)" + "".join(f"+2*(x{i}-x{j})" for j in near)
        text += f"+{beta / 4}*({force})^2-6*x{i}^2+{2 - len(near)}"
    return f"--box=-2.5:2.5 --diffusion={1 / beta} --reaction=1 --interaction={text}"


EIGEN = [
    Case("cube, four states", 3, 1e-10, "--count=4"),
    Case("cube", 256, 1e-10, ""),
    Case("Henon-Heiles", 2, 1e-10, HENON_HEILES),
    Case("Henon-Heiles", 16, 1e-8, HENON_HEILES),
    Case("chain", 16, 1e-8, CHAIN),
    Case("chain", 64, 1e-8, CHAIN),
    Case("oscillators, four states", 4, 1e-8, f"{ALL_PAIRS} --count=4"),
    Case("oscillators, four states", 64, 1e-7, f"{ALL_PAIRS} --count=4"),
    Case("two wells, two states", 2, 1e-6, f"{two_wells(2, 20)} --count=2"),
    Case("two wells", 4, 1e-3, two_wells(4, 8)),
    Case("radial hydrogen, three states", 1, 1e-8, "--box=0:200 --diffusion=0.5 --potential=-1/x --count=3"),
    Case("drum, 60 states", 1, 1e-9, "--boundary=ND --conductivity=x --capacity=x --count=60"),
    Case("soft helium", 2, 1e-9, f"{ATOM} --potential=-2/sqrt(1+x^2) --interaction=pairs(1/sqrt(1+(xi-xj)^2))"),
    Case("hydrogen", 3, 1e-4, f"{ATOM} --interaction=-1/sqrt(x1^2+x2^2+x3^2)")]

SPECTRA = [
    Case("oscillators", 8, 1e-6, f"{ALL_PAIRS} --count=200", processes=2),
    Case("oscillators with 0.002 x^4", 8, 1e-6, f"{ALL_PAIRS.replace('*x^2', '*x^2+0.002*x^4')} --count=60",
         processes=2)]

FORCE_FIELD_TOL = 1e-5  # of a file that comes without options

WIND = "--diffusion=0.05 --convection=1 --quantity=1"
CASCADE = "--diffusion=0.5 --drift=0.4*x[i-1]-x"
NARROW = "exp(-2*(x-{})^2)/sqrt(pi/2)"
BEADS = "(1-3.2*prod(exp(-2*x^2)))"


def cascade(dim: int) -> Case:
    return Case("cascade of Ornstein-Uhlenbeck processes", dim, 1e-3,
                f"{CASCADE} --box=-9:9 --initial=prod({NARROW.format('(i==1)')}) --norm-weight=prod(exp(0.8*x^2)) "
                f"--until=2 --quantity=x{dim - 1}*x{dim} --quantity=x{dim}^2")


DRIFT = [
    Case("constant wind", 2, 1e-4, WIND),
    Case("constant wind", 16, 1e-4, WIND),
    Case("recirculating flow", 2, 1e-4,
         "--box=-1:1 --diffusion=1/200 --convection=2*y*(1-x^2),-2*x*(1-y^2) --quantity=1"),
    Case("exit time against a coupled drift", 3, 1e-4,
         "--box=-2:2 --diffusion=0.5 --convection=x-0.4*x[i-1] --quantity=1"),
    Case("an implicit step of the cascade", 16, 1e-3,
         f"{CASCADE} --box=-7:7 --reaction=1 --rhs=prod({NARROW.format(0)}) --quantity=x15*x16 --quantity=x16^2")]

EVOLUTIONS = [
    Case("heat", 5, 1e-6, "--initial=1 --until=0.1 --quantity=1"),
    Case("heat", 50, 1e-4, "--initial=1 --until=0.02 --quantity=1"),
    Case("capacity, growing convection and data", 4, 1e-5,
         "--capacity=prod(1+x/2) --convection=t --initial=3*prod(cos(x)) --dirichlet=(2+cos(5*t))*prod(cos(x)) "
         "--rhs=-5*sin(5*t)*prod((1+x/2)*cos(x))+(2+cos(5*t))*(d*prod(cos(x))-t*sum(sin(x),cos(x))) "
         "--norm-weight=1 --until=2 --quantity=1"),
    Case("cooling springs", 16, 1e-4, f"{OSCILLATORS} --interaction=chain((xi-xj)^2) --initial=prod(exp(-x^2/2)) "
         "--until=1 --quantity=prod(exp(-x^2/2))"),
    Case("five coupled processes", 5, 1e-4,
         "--box=-9:9 --diffusion=0.5 --drift=-1.5*x1,-x2,-x3,-x4,-0.5*x1-0.3*x2-0.2*x3-x5 --until=5 "
         "--initial=prod(exp(-x^2/2)/sqrt(2*pi)) --norm-weight=prod(exp(0.6*x^2)) --quantity=x1*x5 --quantity=x5^2"),
    Case("dumbbell with repelling beads", 3, 1e-3,
         f"--box=-10:10 --diffusion=0.5 --drift=x2-x1/2*{BEADS},-x2/2*{BEADS},-x3/2*{BEADS} --until=10 "
         f"--initial=prod(exp(-x^2/2)/sqrt(2*pi)) --quantity=x1*x2*{BEADS} --quantity=(x1^2-x2^2)*{BEADS}"),
    cascade(8),
    cascade(32)]
