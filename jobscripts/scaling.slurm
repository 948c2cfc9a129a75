#!/bin/bash
# Strong scaling: the same run on 1, 2, 4, ... processes and on all the job's tasks.
#
#     sbatch --ntasks=N jobscripts/scaling.slurm [PROBLEM.ini] [options of the command]
#
# It writes the table NAME.csv, each run's summary NAME-npCOUNT.json, and the last result NAME.h5.
# HTWAVE, HTWAVE_COMMAND, HTWAVE_LAUNCHER and HTWAVE_NAME are as in requeue.slurm.
#
#SBATCH --job-name=htwave-scaling
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
#SBATCH --exclusive
set -euo pipefail

name=${HTWAVE_NAME:-htwave-$SLURM_JOB_ID}
read -ra launcher <<<"${HTWAVE_LAUNCHER:-mpirun}"
threads=${SLURM_CPUS_PER_TASK:-1}
if [[ ${launcher[*]} == *srun* ]]; then
  export SRUN_CPUS_PER_TASK=$threads # from SLURM 22.05 on, srun does not inherit the job's
elif ((threads > 1)); then
  # mpirun would bind each process, with all its threads, to one core. Open MPI 4 and 5 each have their variable.
  export OMPI_MCA_hwloc_base_binding_policy=${OMPI_MCA_hwloc_base_binding_policy:-none}
  export PRTE_MCA_hwloc_default_binding_policy=${PRTE_MCA_hwloc_default_binding_policy:-none}
fi
counts=()
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do counts+=("$count"); done

echo processes,seconds,speedup,efficiency | tee "$name.csv"
for count in "${counts[@]}" "$SLURM_NTASKS"; do
  summary=$name-np$count.json
  "${launcher[@]}" -n "$count" "${HTWAVE:-htwave}" "${HTWAVE_COMMAND:-solve}" "$@" --threads "$threads" --quiet \
    --output "$name.h5" --summary "$summary"
  python3 - "$name-np1.json" "$summary" <<'ROW' | tee -a "$name.csv"
import json, sys
one, many = (json.load(open(path)) for path in sys.argv[1:])
speedup = one["seconds"] / many["seconds"]
print(f"{many['processes']},{many['seconds']:.3f},{speedup:.2f},{speedup / many['processes']:.2f}")
ROW
done
