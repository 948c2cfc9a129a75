#!/usr/bin/env bash
# Installs what htwave needs, builds it, and solves the Poisson problem in 16 dimensions on two processes.
# Writes u.h5 and u.json into the current folder. Arguments, if any, replace the options of `htwave solve`.
set -euo pipefail
# shellcheck source=jobscripts/common.sh
. "$(dirname "$0")/common.sh"

install_packages "${build_packages[@]}" "${python_packages[@]}"
# The tests need more packages; a build folder that has them keeps them.
if [[ -e $build_dir/htwave ]]; then configure; else configure -DBUILD_TESTING=OFF; fi
cmake --build "$build_dir" --parallel "$jobs" --target htwave htwave_library htwave_native

(($#)) || set -- --dim 16 --tol 1e-3 --output u.h5 --summary u.json
# By default Open MPI refuses root, and two processes on one core.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
echo "mpirun -np 2 $build_dir/htwave solve $*"
exec mpirun -np 2 "$build_dir/htwave" solve "$@"
