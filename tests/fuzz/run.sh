#!/usr/bin/env bash
# Builds the libFuzzer targets with the address and undefined-behaviour sanitizers, and runs one after the other.
# Usage: tests/fuzz/run.sh [SECONDS_EACH [FOLDER]]
# Needs clang++ with its runtime libraries (Debian: clang libclang-rt-dev).
# FOLDER keeps the corpora and any failing input.
set -euo pipefail

root=$(cd "$(dirname "$0")/../.." && pwd)
seconds=${1:-200}
folder=${2:-$root/build/fuzz}
mkdir -p "$folder"
cd "$folder"

read -ra mpi_compile <<<"$(mpicc --showme:compile)"
flags=(-std=c++20 -O1 -gline-tables-only "-fsanitize=address,undefined,float-cast-overflow" -fno-sanitize-recover=all
  -D_GLIBCXX_ASSERTIONS -DOMPI_SKIP_MPICXX -I"$root/include" -I"$root/src" -I"$root/drivers" "${mpi_compile[@]}")
read -ra launcher <<<"${CMAKE_CXX_COMPILER_LAUNCHER:-}"
compile() { "${launcher[@]}" clang++ "${flags[@]}" -fsanitize=fuzzer-no-link -c "$1" -o "$2"; }

objects=()
for source in "$root"/src/{core,formula,text,problem,algebra,specification}/*.cpp "$root"/src/linalg/{matrix,products,factorisations}.cpp \
  "$root/src/parallel/launcher.cpp" "$root"/drivers/options/{job_reader,option_sources,option_table,value_readers}.cpp \
  "$root/drivers/command/job_arguments.cpp"; do
  objects+=("$(basename "$(dirname "$source")")-$(basename "$source" .cpp).o")
  compile "$source" "${objects[-1]}"
done

# seed TARGET TEXT...: the first character of a text is the dimension.
seed() {
  local target=$1 number=0
  shift
  mkdir -p "$target.corpus"
  for text in "$@"; do
    number=$((number + 1))
    printf '%b' "$text" >"$target.corpus/seed$number"
  done
}
seed expression '4-2.5*sin(pi*x1)*(x2<0.5)/exp(x3)+1' '5prod(x*(1-x))*30^d-sum(i*x,1-x)^2' '6(1+sum(x^2))^-0.5/(2+x1)' \
  '3sin(x1*x2)*prod(x)+1e-400' '4exp(-sum(x)+x1)*abs(x1*x2)*(x1+x2)^3' '2i>1&&side?min(x,2):-1D-3'
seed matrix '2a,b\n2,-1\n-1,2 # note\n' '2"2,5";-1\r\n-1;2,5\r\n' '1\xff\xfe2\x00\n\x00' \
  '2# y [m], x [m]\n1,2\n# y x\n2,1\n' '2,Points:0,Points:1,Points:2\n0,2,1,0\n1,1,2,0' '2"a" "b"\n"1" 2 1\n"2" 1 2' \
  '3%%MatrixMarket matrix coordinate real symmetric\n3 3 4\n1 1 2\n2 2 2\n3 3 2\n2 1 -1D0\n' \
  '2%%MatrixMarket matrix array real general\n2 2\n2\n1\n1\n2\n'
seed options '1[a]\ndim = 2\nbox = -1:1, 0:2 ; note\nboundary = DN\nneumann = i*side\nrhs = "x1 + \\\nx2"\ntol: 0,01' \
  '1dim=3\ndiffusion=tridiag:2,-1\nweight=1+x\npotential=x^2\nreaction=2\nquiet=yes\nquantity=1\nmethod=galerkin' \
  '1dim=2\ndefine=a=2*b\ndefine=b=pi\nrhs=a*x*y\ntol=10^-b\nboundary=Dirichlet\nmax-walltime=1-12' \
  '1--dim\n2\n--max-memory=2G\n--max-walltime=1-02:03:04\n--restart=auto\n--checkpoint=c.h5\n--diffusion=diag:i'

for target in expression matrix options; do
  compile "$root/tests/fuzz/$target.cpp" "fuzz-$target.o"
  clang++ "${flags[@]}" -fsanitize=fuzzer "fuzz-$target.o" "${objects[@]}" -o "fuzz-$target" \
    -lfmt -lboost_program_options -lopenblas
  OPENBLAS_NUM_THREADS=1 "./fuzz-$target" -max_total_time="$seconds" -max_len=1024 -timeout=60 -print_final_stats=1 \
    -dict="$root/tests/fuzz/words.dict" "$target.corpus" </dev/null
done
