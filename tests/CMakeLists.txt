find_package(GTest REQUIRED)

# Lets Open MPI start quickly, as root, and with more processes than cores.
set(HTWAVE_TEST_ENVIRONMENT
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
    OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_ess_singleton_isolated=1
    OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_odls_base_sigkill_timeout=0
    OPENBLAS_NUM_THREADS=1)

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
  target_link_libraries(test_${layer} PRIVATE htwave_test_main htwave_${layer})
  foreach(count ${ARGN})
    add_test(NAME ${layer}.np${count}
             COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${count} $<TARGET_FILE:test_${layer}>)
    set_tests_properties(${layer}.np${count} PROPERTIES
                         ENVIRONMENT "${HTWAVE_TEST_ENVIRONMENT}" PROCESSORS ${count} TIMEOUT 600)
  endforeach()
endfunction()

htwave_suite(core 1)
htwave_suite(linalg 1 2 3 4)
htwave_suite(wavelet 1)
htwave_suite(tensor 1 2 3 4)
htwave_suite(problem 1)
htwave_suite(operator 1 2 3 4)
htwave_suite(solver 1 2 3 4)
htwave_suite(io 1 3)
