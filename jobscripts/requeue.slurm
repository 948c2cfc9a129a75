#!/bin/bash
# One solve that may outlast the time limit: it saves when SLURM warns it, and requeues itself until it is done.
#
#     sbatch [SLURM options] jobscripts/requeue.slurm [PROBLEM.ini] [options of htwave solve]
#
# It writes NAME.h5, NAME.json, NAME.csv and NAME.checkpoint.h5. Variables:
#   HTWAVE               the program (htwave)
#   HTWAVE_LAUNCHER      such as "srun --mpi=pmix" (mpirun)
#   HTWAVE_NAME          NAME; give an earlier job's to continue that (htwave-JOBID)
#   HTWAVE_MAX_REQUEUES  (20)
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
requeues=${SLURM_RESTART_COUNT:-0}
read -ra launcher <<<"${HTWAVE_LAUNCHER:-mpirun}"

# Only this shell gets the warning, and it runs a trap only while the launcher is in the background.
trap 'warned=1; kill -USR1 "$!"' USR1
"${launcher[@]}" "${HTWAVE:-htwave}" solve "$@" --threads "${SLURM_CPUS_PER_TASK:-1}" \
  --output "$name.h5" --summary "$name.json" --history "$name.csv" \
  --checkpoint "$name.checkpoint.h5" --restart auto &
while true; do
  warned=0
  wait "$!"
  status=$?
  ((warned && status > 128)) || break # a signal cuts `wait` short
done
trap '' USR1

if ((status != 75)); then
  exit "$status"
elif ((requeues >= max_requeues)); then
  echo "Not finished after $requeues requeues. To continue, submit again with HTWAVE_NAME=$name." >&2
  exit 75
fi
echo "Requeue $((requeues + 1)) of at most $max_requeues."
scontrol requeue "$SLURM_JOB_ID" || exit 75
