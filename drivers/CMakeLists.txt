# htwave_driver(TARGET NAME sources...): builds the program NAME in the top of the build folder.
function(htwave_driver target name)
  add_executable(${target} ${ARGN})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name} RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  target_include_directories(${target} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
  target_link_libraries(${target} PRIVATE htwave_api Boost::program_options)
endfunction()

file(GLOB command_sources CONFIGURE_DEPENDS command/*.cpp)
htwave_driver(htwave htwave ${command_sources})

file(GLOB driver_sources CONFIGURE_DEPENDS *.cpp)
foreach(source ${driver_sources})
  cmake_path(GET source STEM name)
  htwave_driver(htwave-${name} htwave-${name} ${source})
endforeach()
