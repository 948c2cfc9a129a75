# What the command and the Python module share.
file(GLOB option_sources CONFIGURE_DEPENDS options/*.cpp)
add_library(htwave_options STATIC ${option_sources})
target_include_directories(htwave_options PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(htwave_options PUBLIC htwave_api)

# htwave_driver(NAME sources...): builds the program NAME in the top of the build folder.
function(htwave_driver name)
  add_executable(${name} ${ARGN})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  target_link_libraries(${name} PRIVATE htwave_options)
endfunction()

file(GLOB command_sources CONFIGURE_DEPENDS command/*.cpp)
htwave_driver(htwave ${command_sources})
target_link_libraries(htwave PRIVATE Boost::program_options Threads::Threads)

file(GLOB driver_sources CONFIGURE_DEPENDS *.cpp)
foreach(source ${driver_sources})
  cmake_path(GET source STEM name)
  htwave_driver(htwave-${name} ${source})
endforeach()

# The build folder's python/ holds the whole module, for PYTHONPATH.
set(module_dir ${PROJECT_BINARY_DIR}/python/htwave)
file(MAKE_DIRECTORY ${module_dir})
file(GLOB module_files CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/python/htwave/*.*)
foreach(file ${module_files})
  cmake_path(GET file FILENAME name)
  file(CREATE_LINK ${file} ${module_dir}/${name} SYMBOLIC)
endforeach()
if(pybind11_FOUND)
  file(GLOB module_sources CONFIGURE_DEPENDS python/*.cpp)
  Python_add_library(htwave_native MODULE WITH_SOABI ${module_sources})
  set_target_properties(htwave_native PROPERTIES OUTPUT_NAME _native LIBRARY_OUTPUT_DIRECTORY ${module_dir}
                        CXX_VISIBILITY_PRESET hidden INSTALL_RPATH_USE_LINK_PATH ON)
  target_link_libraries(htwave_native PRIVATE htwave_options pybind11::headers)
  target_link_options(htwave_native PRIVATE LINKER:--exclude-libs,ALL)
else()
  add_custom_target(htwave_native)
endif()
