#!/bin/bash
# One array task for each participant, then the group level. Prints the group job's id.
#   submit.sh BIDS_DIR OUTPUT_DIR [options of roiflux]
# For a container: export ROIFLUX="apptainer run --cleanenv --bind /project roiflux.sif"
set -euo pipefail
job=$(dirname "$0")/job.sh
folders=("$1"/sub-*/)
# Slurm limits an array's indices, so a large study takes several arrays.
size=$(scontrol show config 2>/dev/null | awk '$1 == "MaxArraySize" && $3 > 0 {print $3}') || true
size=${size:-1001}
arrays=
for ((first = 0; first < ${#folders[@]}; first += size)); do
    left=$((${#folders[@]} - first))
    array=$(ROIFLUX_FIRST=$first sbatch --parsable --array="0-$(((left < size ? left : size) - 1))" "$job" participant "$@")
    arrays+=:${array%%;*}
done
# afterany: the group level also runs after a failure, and names who is unfinished.
sbatch --parsable --dependency="afterany$arrays" "$job" group "$@"
