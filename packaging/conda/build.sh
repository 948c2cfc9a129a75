#!/usr/bin/env bash
# conda-forge's compiler flags suit every x86-64 processor, and htwave picks its AVX2 or AVX-512 kernels when it runs.
# CMake adds the floating-point flags that the bounds need, and refuses unsafe ones.
set -euo pipefail

read -ra toolchain <<<"$CMAKE_ARGS"
cmake -S . -B build -G Ninja "${toolchain[@]}" -DBUILD_TESTING=OFF \
  -DPython_EXECUTABLE="$PYTHON" -DHTWAVE_INSTALL_PYTHONDIR="${SP_DIR#"$PREFIX"/}"
cmake --build build --parallel "$CPU_COUNT" --target htwave htwave_library htwave_native
cmake --install build --strip
