"""What the tests of solve, restart, verify and the job scripts share."""

import time

import h5py
import numpy as np

# The integral of the solution of -Laplace u = 1 on the unit cube, from the heat kernel.
INTEGRAL = {1: 1 / 12, 2: 3.514425373878843e-2, 3: 2.016850031878532e-2, 4: 1.323947649012139e-2,
            8: 4.366126684182888e-3}


def assert_meets_bound(summary, tolerance=1.0):
    """For f = 1 the integral is a(u, .), so its relative error is at most that in the energy norm."""
    exact = INTEGRAL[summary["dim"]]
    assert 0 <= summary["error_lower"] <= summary["error_upper"] <= tolerance
    assert abs(summary["integral"] - exact) <= (summary["error_upper"] + 1e-13) * exact
    assert summary["energy"]["lower"] * (1 - 1e-13) <= exact <= summary["energy"]["upper"] * (1 + 1e-13)


def gaussian_energy(stiffness):
    """f(u) for -Laplace u + x'Kx u = exp(-|x|^2 / 2) in all of space, from Mehler's kernel for each normal mode."""
    w = np.sqrt(np.linalg.eigvalsh(stiffness))[:, None]
    t = np.exp(np.arange(-36, 3.5, 0.1))
    heat = 2 * np.sqrt(np.pi * w / ((1 + w) ** 2 - (1 - w) ** 2 * np.exp(-4 * w * t))) * np.exp(-w * t)
    return 0.1 * t @ heat.prod(axis=0)


def contents(path, group="solution"):
    """Every bit of a group's attributes and datasets."""
    with h5py.File(path) as file:
        found = {name: np.asarray(value).tobytes() for name, value in file[group].attrs.items()}

        def add(name, item):
            if isinstance(item, h5py.Dataset):
                found[name] = item.shape, item[...].tobytes()

        file[group].visititems(add)
    return found


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def message(run):
    """The one line that a failed run prints."""
    printed = run.stderr.replace("\0", "")  # Open MPI 5 ends its own messages with one
    lines = [line for line in printed.splitlines() if line.startswith("htwave")]
    assert len(lines) == 1, run.stderr
    return lines[0]


def wait_until(condition, seconds=120, pause=0.002):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)


def survival(time, diffusion, drift, initial=np.ones_like, density=np.ones_like):
    """The integral of density times u, for u_t = diffusion u'' + drift u' on (0, 1) with u = 0 at both ends."""
    if time * diffusion < 1e-5 and initial is density:
        return 1 - 4 * np.sqrt(diffusion * time / np.pi)
    x, weights = _fine_rule()
    k, tilt = np.pi * np.arange(1, 2 + min(2 / np.sqrt(diffusion * time), 700)), drift / (2 * diffusion)
    sines = np.sin(np.outer(k, x)) * weights
    shares = (sines @ (np.exp(tilt * x) * initial(x))) * (sines @ (np.exp(-tilt * x) * density(x)))
    return 2 * shares @ np.exp(-time * diffusion * (k**2 + tilt**2))


def _fine_rule(cells=200):
    x, weights = np.polynomial.legendre.leggauss(12)
    return ((np.arange(cells)[:, None] + (x + 1) / 2) / cells).ravel(), np.tile(weights / 2 / cells, cells)
