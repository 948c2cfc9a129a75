#!/usr/bin/env bash
# Tests the installs that need no root, with conda-forge's packages. Each step compiles htwave, so CI runs none.
# Usage: tests/package/conda.sh FOLDER [STEP...]
#   suite  builds as jobscripts/test.sh does, with warnings as errors, and runs all tests
#   wheel  builds a wheel, and installs it in a fresh environment
#   git    installs the last commit from its git URL in a fresh environment
# The default is all three, and each ends with the README's Python example. Needs micromamba or conda.
# FOLDER, outside the checkout, keeps the builds of suite and wheel for the next run.
set -euo pipefail

tests=$(dirname "$(dirname "$(readlink -f "$0")")")
folder=$(readlink -m "${1:?usage: $0 FOLDER [suite] [wheel] [git]}")
shift
(($#)) || set -- suite wheel git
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

# try_example PROGRAM MODULE_FOLDER: the command on two processes, then the README's example.
try_example() {
  local settings
  mapfile -t settings < <(grep '^[A-Z]' "$tests/mpi.env")
  env "${settings[@]}" mpirun -np 2 "$1" solve --dim 16 --tol 1e-3 --output command.h5 --quiet
  "$1" verify command.h5
  python "$tests/package/readme_example.py" "$2"
}

# try_pip NAME REQUIREMENT: installs into a new environment, whose libraries must be the ones that get loaded.
try_pip() {
  enter_empty "$folder/$1"
  use_conda_forge "$PWD/environment" || fail "neither micromamba nor conda was found"
  python -m pip install --no-index --no-build-isolation --no-cache-dir "$2"
  ldd environment/bin/htwave environment/lib/python3*/site-packages/htwave/_native.*.so >libraries
  ! grep -F -e "$build_dir/" -e "not found" libraries || fail "the installation needs libraries from elsewhere"
  try_example "$PWD/environment/bin/htwave" "$PWD/environment"
}

step_suite() {
  "$source_dir/jobscripts/test.sh"
  install_packages
  enter_empty "$folder/suite"
  PYTHONPATH=$build_dir/python try_example "$build_dir/htwave" "$build_dir/python"
}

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
