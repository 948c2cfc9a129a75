#!/usr/bin/env bash
# Tests the installs that need no root, with conda-forge's packages. Each step compiles htwave, so CI runs none.
# Usage: tests/package/conda.sh FOLDER [STEP...]
#   package  builds the conda package, and installs it in a fresh environment that has no compiler
#   script   builds and solves with jobscripts/run.sh
#   suite    builds in the same folder with jobscripts/test.sh, with warnings as errors, and runs all tests
#   wheel    builds a wheel, and installs it in a fresh environment
#   git      installs the last commit from its git URL in a fresh environment
# The default is all of them. Each but suite ends with the README's examples, on one and two processes.
# Needs micromamba; all steps but package also work with conda.
# FOLDER, outside the checkout, keeps the builds of script, suite and wheel for the next run.
set -euo pipefail

tests=$(dirname "$(dirname "$(readlink -f "$0")")")
folder=$(readlink -m "${1:?usage: $0 FOLDER [package] [script] [suite] [wheel] [git]}")
shift
(($#)) || set -- package script suite wheel git
export HTWAVE_PACKAGES=conda HTWAVE_BUILD_DIR=$folder/build HTWAVE_WARNINGS_AS_ERRORS=ON
# shellcheck source=jobscripts/common.sh
. "$tests/../jobscripts/common.sh"
export CMAKE_BUILD_PARALLEL_LEVEL=$jobs
unset PYTHONPATH

fail() {
  echo "conda.sh: $1" >&2
  exit 1
}

enter_empty() {
  rm -rf "$1"
  mkdir -p "$1"
  cd "$1"
}

try_examples() { python "$tests/package/readme_examples.py" "$1"; }

# try_environment: runs what is installed in ./environment, whose libraries must be the ones that get loaded.
try_environment() {
  ldd environment/bin/htwave environment/lib/python3*/site-packages/htwave/_native.*.so >libraries
  ! grep -F -e "$build_dir/" -e "$folder/channel/" -e "not found" libraries ||
    fail "the installation needs libraries from elsewhere"
  try_examples environment
}

# try_pip NAME REQUIREMENT: installs into a new environment.
try_pip() {
  enter_empty "$folder/$1"
  use_conda_forge "$PWD/environment" || fail "neither micromamba nor conda was found"
  python -m pip install --no-index --no-build-isolation --no-cache-dir "$2"
  try_environment
}

step_package() {
  command -v micromamba >/dev/null || fail "the step package needs micromamba"
  enter_empty "$folder/channel"
  enter_empty "$folder/package"
  local create=(micromamba create -y -q --override-channels) tool
  "${create[@]}" -p "$PWD/builder" -c conda-forge rattler-build patchelf
  # The same folder for each build lets CMAKE_CXX_COMPILER_LAUNCHER=ccache help.
  CPU_COUNT=$jobs micromamba run -p "$PWD/builder" rattler-build build --recipe "$source_dir/packaging/conda" \
    --channel conda-forge --output-dir "$folder/channel" --no-build-id
  "${create[@]}" -p "$PWD/environment" -c "$folder/channel" -c conda-forge htwave

  # Of the system, only what mpirun and the test call.
  mkdir system
  for tool in bash grep ldd; do ln -s "$(command -v "$tool")" system; done
  set +u # activation scripts read unset variables
  eval "$(micromamba shell activate -s bash -p "$PWD/environment")"
  set -u
  PATH=$PWD/environment/bin:$PWD/system
  ! compgen -c | grep -E '(^|-)(cc|c\+\+|gcc|g\+\+|clang|clang\+\+|gfortran)(-[0-9]+)?$' ||
    fail "the environment has a compiler"
  try_environment
}

step_script() {
  enter_empty "$folder/script"
  "$source_dir/jobscripts/run.sh"
  install_packages
  PATH=$build_dir:$PATH PYTHONPATH=$build_dir/python try_examples "$build_dir"
}

step_suite() { "$source_dir/jobscripts/test.sh"; }

step_wheel() {
  enter_empty "$folder/dist"
  (
    install_packages
    python -m pip wheel --no-index --no-build-isolation --no-deps -C "build-dir=$folder/wheel-build" "$source_dir"
  )
  try_pip wheel "$folder"/dist/htwave-*.whl
}

step_git() { try_pip git "git+file://$source_dir"; }

[[ $folder/ != "$source_dir"/* ]] || fail "the folder must be outside the checkout"
for step; do
  declare -F "step_$step" >/dev/null || fail "unknown step $step"
done
for step; do
  echo "== $step (after $SECONDS s)"
  ("step_$step")
done
echo "== passed (after $SECONDS s)"
