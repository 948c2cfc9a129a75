# Refuses flags under which interval arithmetic misses its values, so that the error bounds would be false.
function(htwave_require_safe_floating_point)
  set(remedy "Write -O3 instead, with -march=native if you like, and add -fp-model=precise for Intel's compiler. "
             "The flags come from CXXFLAGS, LDFLAGS or CMAKE_CXX_FLAGS, and a build folder remembers them.")
  set(unsafe "-Ofast|-fast|-f(fast-math|unsafe-math-optimizations|associative-math|reciprocal-math|finite-math-only)"
             "-f(approx-func|no-signed-zeros|no-honor-nans|no-honor-infinities)|-f?fp-model[= ](fast|aggressive)[=12]*")
  list(JOIN unsafe "|" unsafe)
  get_directory_property(inherited COMPILE_OPTIONS)
  list(JOIN inherited " " inherited)
  foreach(configuration ${CMAKE_BUILD_TYPE} ${CMAKE_CONFIGURATION_TYPES})
    string(TOUPPER ${configuration} suffix)
    set(flags "${CMAKE_CXX_COMPILER_ARG1} ${inherited}")
    foreach(kind CXX EXE_LINKER SHARED_LINKER MODULE_LINKER)
      string(APPEND flags " ${CMAKE_${kind}_FLAGS} ${CMAKE_${kind}_FLAGS_${suffix}}")
    endforeach()
    if(" ${flags} " MATCHES " (${unsafe}) ")
      message(FATAL_ERROR "The unsafe floating-point flag ${CMAKE_MATCH_1} makes the error bounds false. " ${remedy})
    endif()

    # A compiler's defaults and its wrappers show only in what it does.
    set(CMAKE_TRY_COMPILE_CONFIGURATION ${configuration})
    set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
    try_compile(HTWAVE_SAFE_FLOATING_POINT ${PROJECT_BINARY_DIR}/floating_point
                ${PROJECT_SOURCE_DIR}/src/core/floating_point.cpp OUTPUT_VARIABLE output
                CMAKE_FLAGS "-DINCLUDE_DIRECTORIES=${PROJECT_SOURCE_DIR}/include;${PROJECT_SOURCE_DIR}/src")
    if(NOT HTWAVE_SAFE_FLOATING_POINT AND output MATCHES "unsafe floating-point flags[^\n\"]*")
      message(FATAL_ERROR "The compiler reports ${CMAKE_MATCH_0}.\n" ${remedy})
    endif()
  endforeach()
endfunction()

htwave_require_safe_floating_point()
