#!/bin/bash
# Weak scaling: mesh.n = N sqrt(ranks) on 1, 2, 4, ... ranks. The arguments are N, then those of the solve verb:
#   sbatch --ntasks=64 launch/slurm/weak.sbatch 512 inclusion
#SBATCH --job-name=iwg_par-weak
#SBATCH --output=%x-%j.log
#SBATCH --hint=nomultithread
#SBATCH --time=01:00:00
#SBATCH --exclusive

# Slurm runs a copy of this file, but remembers where the original is. An array's id lists all its tasks.
launch=${IWG_PAR_LAUNCH:-$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1/..|p;T;q')}
[ -f "$launch/job.sh" ] || { echo "error: set IWG_PAR_LAUNCH to iwg_par's launch folder" >&2; exit 2; }
source "$launch/job.sh"
job slurm weak "$@"
