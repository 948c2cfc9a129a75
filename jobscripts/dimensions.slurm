#!/bin/bash
# A job array: one run for each dimension, and each requeues itself as requeue.slurm does.
#
#     sbatch [--array=INDICES] jobscripts/dimensions.slurm [PROBLEM.ini] [options of the command]
#
# It writes NAME-dDIMENSION.h5 and so on. Variables, besides those of requeue.slurm, such as HTWAVE_COMMAND:
#   HTWAVE_DIMENSIONS  the array's indices count through this list from 0 ("2 4 8 16 32 64")
#   HTWAVE_JOBSCRIPTS  the folder of these scripts, since SLURM runs a copy of this one (jobscripts)
#
#SBATCH --job-name=htwave-dimensions
#SBATCH --array=0-5
#SBATCH --ntasks=2
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

read -ra dimensions <<<"${HTWAVE_DIMENSIONS:-2 4 8 16 32 64}"
dim=${dimensions[SLURM_ARRAY_TASK_ID]:?HTWAVE_DIMENSIONS has no entry for this index of the array}
job=${HTWAVE_JOBSCRIPTS:-jobscripts}/requeue.slurm
if [[ ! -r $job ]]; then
  echo "$job is missing; set HTWAVE_JOBSCRIPTS to its folder." >&2
  exit 2
fi
export HTWAVE_ARRAY_NAME=${HTWAVE_NAME:-htwave-$SLURM_ARRAY_JOB_ID}
export HTWAVE_NAME=$HTWAVE_ARRAY_NAME-d$dim
exec bash "$job" "$@" --dim "$dim"
