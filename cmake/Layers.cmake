# The files of a target are compiled as one, which reads the headers once and so saves most of the time. Their private
# names must therefore differ. -DCMAKE_UNITY_BUILD=OFF suits work on a single file.
option(CMAKE_UNITY_BUILD "Compile the files of a target together" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

# Compiler settings shared by all of the project's own targets.
add_library(htwave_settings INTERFACE)
target_include_directories(htwave_settings INTERFACE ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src)
target_compile_options(htwave_settings INTERFACE -Wall -Wextra -Wpedantic -Wshadow
                       $<$<BOOL:${HTWAVE_WARNINGS_AS_ERRORS}>:-Werror>)
# Interval arithmetic finds the rounding error of each operation, so a product must not be fused into the next sum.
target_compile_options(htwave_settings INTERFACE -ffp-contract=off)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # Position-independent code is inlined like any other.
  target_compile_options(htwave_settings INTERFACE -fno-semantic-interposition)
  # GCC 12 reports overlapping copies inside std::string that cannot happen.
  target_compile_options(htwave_settings INTERFACE $<$<VERSION_LESS:${CMAKE_CXX_COMPILER_VERSION},13>:-Wno-restrict>)
endif()
target_link_libraries(htwave_settings INTERFACE fmt::fmt MPI::MPI_CXX)

# htwave_layer(NAME libraries...): builds src/NAME as the static library htwave_NAME.
function(htwave_layer name)
  file(GLOB sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/${name}/*.cpp)
  add_library(htwave_${name} STATIC ${sources})
  target_link_libraries(htwave_${name} PUBLIC htwave_settings ${ARGN})
  set_property(GLOBAL APPEND PROPERTY HTWAVE_LAYERS htwave_${name})
endfunction()
