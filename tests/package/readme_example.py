"""Solves and plots the README's first Python example in the current folder: python3 readme_example.py FOLDER

Fails unless the module comes from within FOLDER, every solve converges, and the picture shows something.
"""

import re
import sys
from pathlib import Path

import htwave
import matplotlib
from htwave import plot

matplotlib.use("agg")
assert Path(sys.argv[1]) in Path(htwave.__file__).parents, htwave.__file__
readme = (Path(__file__).resolve().parents[2] / "README.md").read_text()
names = {}
exec(re.search(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL)[1], names)
results = [value for value in names.values() if isinstance(value, htwave.Result)]
assert {result.status for result in results} == {"converged"}
plot.overview(results[0]).savefig("example.png")
assert matplotlib.image.imread("example.png").std() > 0.05
print(f"{htwave.__file__} solved and plotted the example, with an error of at most {results[0].error_upper:.2e}")
