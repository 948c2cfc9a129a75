# Everything that htwave and its tests need, for a build without root: micromamba create -f environment.yml
name: htwave
channels:
  - conda-forge
  - nodefaults
dependencies:
  - c-compiler
  - cxx-compiler
  - binutils
  - cmake >=3.22
  - ninja
  - openmpi
  - scalapack
  - openblas
  - libblas =*=*openblas
  - hdf5
  - zlib
  - libboost-devel
  - fmt
  - nlohmann_json
  - python >=3.9
  - numpy
  - h5py
  - matplotlib-base
  - pybind11
  - scikit-build-core
  - pip
  # For the tests.
  - make
  - gtest
  - gmock
  - pytest
  - scipy
  - mpi4py
