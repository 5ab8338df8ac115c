#!/bin/bash
#SBATCH --job-name=roiflux
#SBATCH --cpus-per-task=2
#SBATCH --mem=3G
#SBATCH --time=00:30:00
# Submitted by submit.sh. Set memory and time from `roiflux ... --dry-run` and docs/clusters.md.
set -euo pipefail
level=$1 bids=$2 out=$3
shift 3
read -ra roiflux <<<"${ROIFLUX:-roiflux}"
cores=${SLURM_CPUS_PER_TASK:-1}
memory=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cores))}
options=(--nprocs "$cores")
if ((memory > 0)); then
    options+=(--mem-mb "$memory")
fi
if [[ $level == participant ]]; then
    folders=("$bids"/sub-*/)
    options+=(--participant-label "$(basename "${folders[${ROIFLUX_FIRST:-0} + SLURM_ARRAY_TASK_ID]}")")
fi
exec "${roiflux[@]}" "$bids" "$out" "$level" "${options[@]}" "$@"
