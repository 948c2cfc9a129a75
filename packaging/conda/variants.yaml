# What conda-forge's own pinning would supply. `--variant python=3.12` builds for another Python.
python: ["3.13"]
c_stdlib: [sysroot]
c_stdlib_version: ["2.28"]
