#!/usr/bin/env bash
# Builds htwave with Clang, with warnings as errors, and runs the tests. It compiles everything anew, so CI does not.
# Usage: tests/package/clang.sh FOLDER [CTEST_OPTION...]
# FOLDER keeps the build for the next run. CC and CXX choose another Clang than the default.
set -euo pipefail

HTWAVE_BUILD_DIR=$(readlink -m "${1:?usage: $0 FOLDER [CTEST_OPTION...]}")
shift
# shellcheck source=jobscripts/common.sh
. "$(dirname "$0")/../../jobscripts/common.sh"

[[ -n ${CXX:-} ]] || install_packages clang
export CC=${CC:-clang} CXX=${CXX:-clang++} HTWAVE_BUILD_DIR HTWAVE_WARNINGS_AS_ERRORS=ON
install_packages "${build_packages[@]}" "${python_packages[@]}" "${test_packages[@]}"
configure -DBUILD_TESTING=ON
# A build folder keeps its first compiler, whatever CXX says.
if ! grep -qs 'CMAKE_CXX_COMPILER_ID "Clang"' "$build_dir"/CMakeFiles/*/CMakeCXXCompiler.cmake; then
  echo "clang.sh: $build_dir is set up for another compiler than Clang; take a new folder." >&2
  exit 1
fi
exec "$source_dir/jobscripts/test.sh" "$@"
