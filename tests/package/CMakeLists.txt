# A user's project. test_package.py builds it against the installed package.
cmake_minimum_required(VERSION 3.22)
project(example LANGUAGES CXX)

find_package(htwave 1.0 REQUIRED)
add_executable(example example.cpp)
target_link_libraries(example PRIVATE htwave::htwave)
