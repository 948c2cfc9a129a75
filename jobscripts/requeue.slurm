#!/bin/bash
# One run of solve, eigen or evolve that may outlast the time limit: it saves when SLURM warns it, and requeues itself
# until it is done. After a crash it requeues itself too, and continues from the last checkpoint.
#
#     sbatch [SLURM options] jobscripts/requeue.slurm [PROBLEM.ini] [options of the command]
#
# It writes NAME.h5, NAME.json, NAME.csv and NAME.checkpoint.h5. Variables:
#   HTWAVE               the program (htwave)
#   HTWAVE_COMMAND       solve, eigen or evolve (solve)
#   HTWAVE_LAUNCHER      such as "srun --mpi=pmix" (mpirun)
#   HTWAVE_NAME          NAME; give an earlier job's to continue that (htwave-JOBID)
#   HTWAVE_MAX_REQUEUES  (20)
#   HTWAVE_MAX_RETRIES   after crashes in a row, which are counted in NAME.crashes (2)
#
#SBATCH --job-name=htwave
#SBATCH --ntasks=2
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

name=${HTWAVE_NAME:-htwave-$SLURM_JOB_ID}
max_requeues=${HTWAVE_MAX_REQUEUES:-20}
max_retries=${HTWAVE_MAX_RETRIES:-2}
requeues=${SLURM_RESTART_COUNT:-0}
# One task of an array has the whole array's number as its SLURM_JOB_ID.
job=$SLURM_JOB_ID
[[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
read -ra launcher <<<"${HTWAVE_LAUNCHER:-mpirun}"
threads=${SLURM_CPUS_PER_TASK:-1}
if [[ ${launcher[*]} == *srun* ]]; then
  export SRUN_CPUS_PER_TASK=$threads # from SLURM 22.05 on, srun does not inherit the job's
  export SLURM_WAIT=${SLURM_WAIT:-60} # seconds until srun ends the tasks that wait for a dead one
elif ((threads > 1)); then
  # mpirun would bind each process, with all its threads, to one core. Open MPI 4 and 5 each have their variable.
  export OMPI_MCA_hwloc_base_binding_policy=${OMPI_MCA_hwloc_base_binding_policy:-none}
  export PRTE_MCA_hwloc_default_binding_policy=${PRTE_MCA_hwloc_default_binding_policy:-none}
fi

# On SIGTERM, mpirun kills its processes before they can save, and Open MPI 5 has no option to wait. So it is kept from
# seeing that signal, and gets the warning instead.
if [[ ${launcher[*]} != *srun* ]] && env --block-signal=TERM true 2>/dev/null; then
  launcher=(env --block-signal=TERM "${launcher[@]}")
fi
terminated=0
trap 'warned=1 terminated=1; kill -USR1 "$!"' TERM
# Only this shell gets the warning, and it runs a trap only while the launcher is in the background.
trap 'warned=1; kill -USR1 "$!"' USR1
"${launcher[@]}" "${HTWAVE:-htwave}" "${HTWAVE_COMMAND:-solve}" "$@" --threads "$threads" \
  --output "$name.h5" --summary "$name.json" --history "$name.csv" \
  --checkpoint "$name.checkpoint.h5" --restart auto &
while true; do
  warned=0
  wait "$!"
  status=$?
  ((warned && status > 128)) || break # a signal cuts `wait` short
done
trap '' USR1
trap - TERM
((!terminated)) || exit "$status" # whether a cancelled or preempted job runs again is for SLURM to say

crashes=0
if ((requeues > 0)) && [[ -s $name.crashes ]]; then crashes=$(<"$name.crashes"); fi
rm -f "$name.crashes"
case $status in
  0 | 2 | 3 | 4 | 70 | 126 | 127) exit "$status" ;; # htwave's own verdict, or a missing launcher: a retry ends the same
  75) crashes=0 ;;
  *) crashes=$((crashes + 1)) ;;
esac

give_up() {
  echo "$1 To continue, submit again with HTWAVE_NAME=${HTWAVE_ARRAY_NAME:-$name}." >&2
  exit "$status"
}
((crashes <= max_retries)) || give_up "Crashed with status $status, and no retry is left."
((requeues < max_requeues)) || give_up "Not finished after $requeues requeues."
if ((crashes > 0)); then
  echo "Crashed with status $status. Retry $crashes of at most $max_retries."
  echo "$crashes" >"$name.crashes"
fi
echo "Requeue $((requeues + 1)) of at most $max_requeues."
scontrol requeue "$job" || give_up "The job could not be requeued."
