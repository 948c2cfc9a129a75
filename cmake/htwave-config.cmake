# find_package(htwave) defines the target htwave::htwave. Use the MPI that htwave was built with.
include(CMakeFindDependencyMacro)
find_dependency(MPI COMPONENTS CXX)
include(${CMAKE_CURRENT_LIST_DIR}/htwave-targets.cmake)
