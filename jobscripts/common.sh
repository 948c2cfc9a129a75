# Sourced by run.sh, test.sh and .ci/run: installs Debian packages and builds htwave.
# HTWAVE_BUILD_DIR chooses the build folder, and CMAKE_BUILD_PARALLEL_LEVEL the number of compilers.
# shellcheck shell=bash disable=SC2034

source_dir=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
build_dir=$(readlink -m "${HTWAVE_BUILD_DIR:-$source_dir/build}")
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}

build_packages=(g++ cmake make ninja-build openmpi-bin libopenmpi-dev libopenblas-dev libscalapack-openmpi-dev
  libhdf5-dev libboost-program-options-dev libfmt-dev libboost-dev nlohmann-json3-dev zlib1g-dev)
python_packages=(python3 python3-numpy python3-h5py python3-matplotlib)
test_packages=(libgtest-dev libgmock-dev python3-pytest python3-vtk9 dpkg-dev file procps)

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

# install_packages NAME...: installs those that are absent. If it may not, it leaves them in `missing` and goes on,
# since modules may provide them.
install_packages() {
  local name sudo=()
  for name; do
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$name" 2>/dev/null) =~ (^|$'\n')installed ]] || missing+=("$name")
  done
  ((${#missing[@]})) || return 0
  (($(id -u) == 0)) || sudo=(sudo)
  if ! command -v apt-get >/dev/null || { ((${#sudo[@]})) && ! may_sudo; }; then
    echo "htwave: cannot install packages without apt-get and either root or sudo; trying with what is here." >&2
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
