# Finds every library that htwave links.
# A conda environment's compiler goes with that environment's libraries, not with the system's.
if(DEFINED ENV{CONDA_PREFIX})
  set(conda_prefix $ENV{CONDA_PREFIX})
  cmake_path(IS_PREFIX conda_prefix ${CMAKE_CXX_COMPILER} NORMALIZE is_conda_compiler)
  if(is_conda_compiler)
    list(APPEND CMAKE_PREFIX_PATH ${conda_prefix})
  endif()
endif()

set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI REQUIRED COMPONENTS C CXX)

if(NOT DEFINED BLA_VENDOR)
  set(BLA_VENDOR OpenBLAS)
endif()
find_package(LAPACK REQUIRED)
# Debian's CMake package for ScaLAPACK names a path that does not exist. The first folder with either name wins, so that
# a module's library, which goes with its MPI, comes before Debian's.
find_library(SCALAPACK_LIBRARY NAMES scalapack-openmpi scalapack NAMES_PER_DIR REQUIRED)

find_package(HDF5 REQUIRED COMPONENTS C)
find_package(Threads REQUIRED)
find_package(ZLIB REQUIRED)
find_package(Iconv REQUIRED)
find_package(Boost 1.71 CONFIG REQUIRED COMPONENTS program_options)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

# The module is built for the first Python that has the packages it needs, unless Python_EXECUTABLE names one.
find_program(HTWAVE_PYTHON_ON_PATH python3)
foreach(python ${HTWAVE_PYTHON_ON_PATH} /usr/bin/python3)
  if(NOT Python_EXECUTABLE)
    execute_process(COMMAND ${python} -c "import h5py, matplotlib" RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
    if(NOT failed)
      set(Python_EXECUTABLE ${python} CACHE FILEPATH "The Python that the module is for, and that runs the tests")
    endif()
  endif()
endforeach()
find_package(Python 3.9 COMPONENTS Interpreter Development.Module)
if(Python_Development.Module_FOUND)
  find_package(pybind11 2.10 CONFIG)
endif()
if(NOT pybind11_FOUND AND SKBUILD)
  message(FATAL_ERROR "The Python module needs pybind11 and Python's headers.")
elseif(NOT pybind11_FOUND)
  message(WARNING "Without pybind11 and Python's headers, the Python module will read results but not solve.")
endif()
