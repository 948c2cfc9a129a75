find_package(GTest REQUIRED)

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS mpi.env)
file(STRINGS mpi.env HTWAVE_TEST_ENVIRONMENT REGEX "^[A-Z]")

add_library(htwave_test_main STATIC support/main.cpp)
target_include_directories(htwave_test_main PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_definitions(htwave_test_main PUBLIC HTWAVE_TEST_DIR="${CMAKE_CURRENT_SOURCE_DIR}")
target_link_libraries(htwave_test_main PUBLIC htwave_settings GTest::gtest)

# htwave_suite(LAYER counts...): runs the GoogleTest files of tests/LAYER on each number of processes.
function(htwave_suite layer)
  file(GLOB sources CONFIGURE_DEPENDS ${layer}/*.cpp)
  if(NOT sources)
    return()
  endif()
  add_executable(test_${layer} ${sources})
  target_link_libraries(test_${layer} PRIVATE htwave_test_main htwave_${layer} htwave_specification)
  foreach(count ${ARGN})
    add_test(NAME ${layer}.np${count}
             COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${count} $<TARGET_FILE:test_${layer}>)
    # Open MPI jobs that share a session folder can remove it under one another.
    set(session ${CMAKE_CURRENT_BINARY_DIR}/sessions/${layer}.np${count})
    file(MAKE_DIRECTORY ${session})
    set_tests_properties(${layer}.np${count} PROPERTIES
                         ENVIRONMENT "${HTWAVE_TEST_ENVIRONMENT};OMPI_MCA_orte_tmpdir_base=${session}"
                         PROCESSORS ${count} TIMEOUT 600)
  endforeach()
endfunction()

htwave_suite(core 1)
htwave_suite(parallel 2 3)
target_link_libraries(test_parallel PRIVATE htwave_io) # for the collectives of the layers above
set_source_files_properties(parallel/failing_allocation.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
htwave_suite(linalg 1 2 3 4)
htwave_suite(formula 1)
htwave_suite(wavelet 1)
htwave_suite(tensor 1 2 3 4)
htwave_suite(problem 1)
htwave_suite(function 1)
htwave_suite(space 1)
htwave_suite(operator 1)
htwave_suite(galerkin 1)
htwave_suite(engine 1 3)
htwave_suite(certify 1 2 3)
target_link_libraries(test_certify PRIVATE htwave_solver) # for good functions to certify
htwave_suite(richardson 1 2 3 4)
htwave_suite(solver 1 2 3 4)
htwave_suite(io 1 3)
htwave_suite(api 1 3)
add_library(htwave_property ALIAS htwave_api)
htwave_suite(property 1)

# fuzz/run.sh and test_package.py build these. The target gives clang-tidy and editors their compiler options.
file(GLOB standalone_sources CONFIGURE_DEPENDS fuzz/*.cpp package/*.cpp)
add_library(htwave_standalone OBJECT EXCLUDE_FROM_ALL ${standalone_sources})
set_target_properties(htwave_standalone PROPERTIES UNITY_BUILD OFF)
target_include_directories(htwave_standalone PRIVATE ${PROJECT_SOURCE_DIR}/drivers)
target_link_libraries(htwave_standalone PRIVATE htwave_api)

# Each test_*.py file is one test. They need a Python with pytest and the packages that the module uses.
execute_process(COMMAND ${Python_EXECUTABLE} -c "import pytest, h5py, matplotlib" RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
if(NOT Python_EXECUTABLE OR failed)
  message(WARNING "No python3 with pytest, h5py and matplotlib: the tests of the command are left out.")
  return()
endif()

file(GLOB python_tests CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */test_*.py)
foreach(file ${python_tests})
  string(REGEX REPLACE "/test_(.*)\\.py" ".\\1" name ${file})
  add_test(NAME ${name} COMMAND ${Python_EXECUTABLE} -B -m pytest -q -ra -p no:cacheprovider ${file}
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${name} PROPERTIES TIMEOUT 900
                       ENVIRONMENT "HTWAVE_BUILD_DIR=${PROJECT_BINARY_DIR};HTWAVE_MPIEXEC=${MPIEXEC_EXECUTABLE}")
endforeach()
# The README's commands configure and build in this folder.
set_tests_properties(package.readme PROPERTIES RUN_SERIAL ON)
