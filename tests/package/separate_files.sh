#!/usr/bin/env bash
# Compiles each source file on its own, which finds the missing includes that the unity build hides. It generates no
# code, but reads the headers some 250 times, so CI does not run it.
# Usage: tests/package/separate_files.sh FOLDER [PATTERN]
# FOLDER is for CMake's files. PATTERN, a regular expression, chooses files by their path.
set -euo pipefail

HTWAVE_BUILD_DIR=$(readlink -m "${1:?usage: $0 FOLDER [PATTERN]}")
# shellcheck source=jobscripts/common.sh
. "$(dirname "$0")/../../jobscripts/common.sh"

install_packages "${build_packages[@]}" "${python_packages[@]}" "${test_packages[@]}"
configure -DCMAKE_UNITY_BUILD=OFF -DBUILD_TESTING=ON -DHTWAVE_WARNINGS_AS_ERRORS=ON >/dev/null
python3 - "$build_dir/compile_commands.json" "$jobs" "${2:-}" <<'CHECK'
import json, re, subprocess, sys
from concurrent.futures import ThreadPoolExecutor

def fails(unit):
    return subprocess.run(unit["command"] + " -fsyntax-only", shell=True, cwd=unit["directory"]).returncode != 0

units = [unit for unit in json.load(open(sys.argv[1])) if re.search(sys.argv[3], unit["file"])]
with ThreadPoolExecutor(int(sys.argv[2])) as pool:
    failed = [unit["file"] for unit, failure in zip(units, pool.map(fails, units)) if failure]
print(f"{len(units) - len(failed)} of {len(units)} files compile on their own", *failed, sep="\nfailed: ")
sys.exit(1 if failed or not units else 0)
CHECK
