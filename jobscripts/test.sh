#!/usr/bin/env bash
# Installs what htwave and its tests need, builds everything and runs the tests. Arguments go to ctest: -R tensor.
# HTWAVE_WARNINGS_AS_ERRORS=ON in the environment makes compiler warnings fatal.
set -euo pipefail
# shellcheck source=jobscripts/common.sh
. "$(dirname "$0")/common.sh"

install_packages "${build_packages[@]}" "${python_packages[@]}" "${test_packages[@]}"
configure -DBUILD_TESTING=ON ${HTWAVE_WARNINGS_AS_ERRORS:+"-DHTWAVE_WARNINGS_AS_ERRORS=$HTWAVE_WARNINGS_AS_ERRORS"}
cmake --build "$build_dir" --parallel "$jobs"
ctest --test-dir "$build_dir" --parallel "$jobs" --output-on-failure --no-tests=error "$@"
