#!/bin/bash
# One run on all ranks of the job. The arguments are those of python -m iwg_par:
#   sbatch --ntasks=64 launch/slurm/solve.sbatch solve inclusion --set mesh.n=2048 --report report.json
# Two ranks are the default through --mincpus, because an --ntasks here would overrule a user's --ntasks-per-node.
#SBATCH --job-name=iwg_par-solve
#SBATCH --output=%x-%j.log
#SBATCH --mincpus=2
#SBATCH --hint=nomultithread
#SBATCH --time=01:00:00

# Slurm runs a copy of this file, but remembers where the original is. An array's id lists all its tasks.
launch=${IWG_PAR_LAUNCH:-$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1/..|p;T;q')}
[ -f "$launch/job.sh" ] || { echo "error: set IWG_PAR_LAUNCH to iwg_par's launch folder" >&2; exit 2; }
source "$launch/job.sh"
job slurm solve "$@"
