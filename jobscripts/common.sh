# Sourced by run.sh, test.sh and .ci/run: installs Debian packages, or else those of conda-forge, and builds htwave.
# HTWAVE_BUILD_DIR chooses the build folder, and CMAKE_BUILD_PARALLEL_LEVEL the number of compilers.
# shellcheck shell=bash disable=SC2034

source_dir=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
build_dir=$(readlink -m "${HTWAVE_BUILD_DIR:-$source_dir/build}")
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}

build_packages=(g++ cmake make ninja-build openmpi-bin libopenmpi-dev libopenblas-dev libscalapack-openmpi-dev
  libhdf5-dev libboost-program-options-dev libfmt-dev libboost-dev nlohmann-json3-dev zlib1g-dev)
python_packages=(python3 python3-dev pybind11-dev python3-numpy python3-h5py python3-matplotlib)
test_packages=(libgtest-dev libgmock-dev python3-pytest python3-mpi4py python3-scipy python3-vtk9 dpkg-dev file procps)

missing=()

name_missing() {
  if ((${#missing[@]})); then
    echo "htwave: these Debian packages, or modules that provide the same, may be missing: ${missing[*]}" >&2
  fi
}

# Asks for a password only on a terminal.
may_sudo() {
  command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [[ -t 0 ]] && sudo -v; }; }
}

# use_conda_forge [PREFIX]: makes the environment of environment.yml, unless it is there and up to date, and activates
# it. Returns 1 if there is neither micromamba nor conda.
use_conda_forge() {
  local prefix=${1:-$build_dir/environment} list=$source_dir/environment.yml create activate activation
  if command -v micromamba >/dev/null; then
    create=(micromamba create -y) activate=(micromamba shell activate -s bash -p)
  elif command -v conda >/dev/null; then
    create=(conda env create) activate=(conda shell.posix activate)
  else
    return 1
  fi
  if [[ ! -e $prefix/complete || $(<"$prefix/complete") != "$(<"$list")" ]]; then
    # A CMake cache beside it would keep the compiler and libraries of an earlier attempt.
    rm -rf "$prefix" "${prefix%/*}/CMakeCache.txt"
    if ! "${create[@]}" -p "$prefix" -f "$list"; then
      echo "htwave: ${create[0]} could not install the packages. HTWAVE_PACKAGES=none builds with what is here." >&2
      exit 1
    fi
    cp "$list" "$prefix/complete"
  fi
  activation=$("${activate[@]}" "$prefix") || exit 1
  unset CC CXX
  set +u # activation scripts read unset variables
  eval "$activation"
  set -u
  echo "htwave: using the packages of conda-forge in $prefix; activate that environment to run htwave." >&2
}

# install_packages NAME...: installs those that are absent. If it may not, it turns to conda-forge. Failing that, it
# leaves them in `missing` and goes on, since modules may provide them. HTWAVE_PACKAGES=conda or none forces either.
install_packages() {
  local name sudo=()
  case ${HTWAVE_PACKAGES:-} in
    none) return 0 ;;
    conda | "") ;;
    *) echo "htwave: HTWAVE_PACKAGES must be conda or none." >&2 && exit 1 ;;
  esac
  if [[ ${HTWAVE_PACKAGES:-} == conda || -e $build_dir/environment/complete ]]; then
    use_conda_forge && return 0
    echo "htwave: neither micromamba nor conda was found." >&2
    exit 1
  fi
  for name; do
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$name" 2>/dev/null) =~ (^|$'\n')installed ]] || missing+=("$name")
  done
  ((${#missing[@]})) || return 0
  (($(id -u) == 0)) || sudo=(sudo)
  if ! command -v apt-get >/dev/null || { ((${#sudo[@]})) && ! may_sudo; }; then
    # A finished build keeps the libraries that it has.
    if [[ ! -e $build_dir/htwave ]] && use_conda_forge; then
      missing=()
      return 0
    fi
    echo "htwave: packages need apt-get with root or sudo, or else micromamba or conda; trying with what is here." >&2
    name_missing
    return 0
  fi
  local apt=("${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=120)
  "${apt[@]}" update || echo "htwave: apt-get update failed; using the package lists at hand." >&2
  if ! "${apt[@]}" install -y --no-install-recommends "${missing[@]}"; then
    name_missing
    exit 1
  fi
  missing=()
}

# configure CMAKE_OPTION...: a new build folder uses Ninja if it is there.
configure() {
  local generator=()
  if [[ ! -e $build_dir/CMakeCache.txt && -z ${CMAKE_GENERATOR:-} ]] && command -v ninja >/dev/null; then
    generator=(-G Ninja)
  fi
  if ! cmake -S "$source_dir" -B "$build_dir" "${generator[@]}" "$@"; then
    echo "htwave: the build could not be configured." >&2
    name_missing
    exit 1
  fi
}
