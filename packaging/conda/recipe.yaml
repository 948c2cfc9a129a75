# The command, the C++ library and the Python module, for rattler-build. docs/install.md says how to build and install.
context:
  version: 1.1.0

package:
  name: htwave
  version: ${{ version }}

source:
  path: ../..

build:
  number: 0
  skip: not linux
  script:
    file: build.sh
    env:
      CMAKE_CXX_COMPILER_LAUNCHER: ${{ env.get("CMAKE_CXX_COMPILER_LAUNCHER", default="") }}

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ compiler("cxx") }}
    - ${{ stdlib("c") }}
    - cmake >=3.22
    - ninja
  host:
    - openmpi
    - scalapack
    # Not any BLAS: --threads controls only OpenBLAS.
    - openblas
    - hdf5 * nompi_*
    - zlib
    - libiconv
    - libboost-devel
    - fmt
    - nlohmann_json
    - python
    - pybind11 >=2.10
    # Not linked. With it here, the HDF5 of the build is one for which there is an h5py.
    - h5py
  run:
    - libopenblas
    - libblas * *openblas # so that ScaLAPACK and NumPy load no second BLAS
    - python
    - numpy
    - h5py
    - matplotlib-base >=3.5
  run_exports:
    - ${{ pin_subpackage("htwave", upper_bound="x") }}

tests:
  - package_contents:
      bin: [htwave]
      lib: [htwave]
      include: [htwave/htwave.hpp]
      files: [lib/cmake/htwave/htwave-config.cmake]
  - python:
      imports: [htwave, htwave._native, htwave.plot]
      pip_check: false
  # A user's program finds the library, and solves on two processes.
  - script:
      - cmake -S tests/package -B example -G Ninja -DCMAKE_PREFIX_PATH="$PREFIX"
      - cmake --build example
      - export $(grep '^[A-Z]' tests/mpi.env)
      - mpirun -np 2 example/example
      - htwave info example.h5
    files:
      source: [tests/mpi.env, tests/package/CMakeLists.txt, tests/package/example.cpp]
    requirements:
      run:
        - ${{ compiler("cxx") }}
        - ${{ stdlib("c") }}
        - cmake
        - ninja

about:
  summary: Elliptic and parabolic PDEs and eigenvalues in high dimension, with computed error bounds
