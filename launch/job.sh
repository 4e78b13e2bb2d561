# shellcheck shell=bash
# Sourced by the batch scripts, which then call `job SCHEDULER KIND ARGUMENTS...`. See docs/cluster.md.
set -euo pipefail
launch=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)

# Not defaults: PBS sets OMP_NUM_THREADS itself, and so do many login profiles.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 BLIS_NUM_THREADS=1 IWG_PAR_PROGRESS=plain

refuse() { echo "error: $*" >&2; exit 2; }
is_count() { [[ $1 =~ ^[1-9][0-9]*$ ]]; }

# Each of these sets $job_id, $slots, and $fewest: the ranks on the node that has fewest.
read_slurm_allocation() {
    local tasks=${SLURM_TASKS_PER_NODE:-}  # such as 32(x3),16
    [ -n "${SLURM_NTASKS:-}$tasks" ] || refuse "this is no Slurm job: submit this script with sbatch"
    job_id=$SLURM_JOB_ID
    slots=${SLURM_NTASKS:-$(($(sed 's/(x\([0-9]*\))/*\1/g; s/,/+/g' <<<"$tasks")))}  # unset without --ntasks
    fewest=$(tr , '\n' <<<"${tasks:-0}" | sort -n | sed -n '1s/^\([0-9]*\).*/\1/p')
}

read_pbs_allocation() {
    [ -s "${PBS_NODEFILE:-}" ] || refuse "PBS_NODEFILE names no list of hosts: submit this script with qsub"
    job_id=${PBS_JOBID%%.*} slots=$(grep -c . "$PBS_NODEFILE")
    fewest=$(grep . "$PBS_NODEFILE" | sort | uniq -c | sort -n | awk 'NR == 1 {print $1}')
}

# The studies ask for whole nodes. Any other job has them if it has a rank for every core.
has_whole_nodes() {
    local cores
    [ "$kind" = solve ] || return 0
    cores=$(sort -u /sys/devices/system/cpu/cpu[0-9]*/topology/thread_siblings_list | wc -l) && [ "$fewest" -ge "$cores" ]
}

# Never installs: compute nodes seldom have a network, and the allocation would idle meanwhile.
choose_python() {
    local venv=${IWG_PAR_VENV:-$launch/../.venv}
    if [ -n "${IWG_PAR_PYTHON:-}" ]; then
        python=$IWG_PAR_PYTHON
    elif [ -n "${IWG_PAR_VENV:-}" ] || [ -d "$venv" ]; then
        python=$venv/bin/python
    else
        python=python3
    fi
    command -v "$python" >/dev/null || refuse "found no $python: run scripts/setup, or set IWG_PAR_VENV or IWG_PAR_PYTHON"
    python=$(command -v "$python")
}

choose_launcher() {
    if [ -n "${IWG_PAR_LAUNCHER:-}" ]; then
        read -ra launcher <<<"$IWG_PAR_LAUNCHER"
        return
    fi
    # mpiexec counts from the node's core 0, so jobs that share a node would bind to the same cores.
    local answer library mpiexec variable binding=none
    if has_whole_nodes; then binding=core; fi
    answer=$("$python" "$launch/describe_mpi.py") ||
        refuse "$python cannot load iwg_par and mpi4py: load their modules, or set IWG_PAR_VENV or IWG_PAR_PYTHON"
    IFS=$'\t' read -r library mpiexec <<<"$answer"
    if [ -z "$mpiexec" ]; then
        refuse "found no mpiexec for $library: load its module, or set IWG_PAR_LAUNCHER"
    elif [[ $library = *"Open MPI"* ]]; then
        launcher=("$mpiexec" --map-by core:NOOVERSUBSCRIBE --bind-to "$binding")
        if [ "$scheduler" = pbs ]; then launcher+=(--hostfile "$PBS_NODEFILE"); fi
        if [ "$EUID" = 0 ]; then launcher+=(--allow-run-as-root); fi
        # Ranks that Open MPI starts through ssh get only the variables that it is told of.
        for variable in $(compgen -e); do
            case $variable in
                *_NUM_THREADS | IWG_PAR_PROGRESS | PETSC_* | PYTHONPATH | PATH | LD_LIBRARY_PATH) launcher+=(-x "$variable") ;;
            esac
        done
    else
        # Under Slurm too: with srun --mpi=pmi2, the MPICH wheel often fails in MPI_Init.
        launcher=("$mpiexec" -bind-to "$binding")
        if [ "$scheduler" = pbs ]; then launcher+=(-f "$PBS_NODEFILE"); fi
    fi
}

stop_ranks() {
    kill -TERM "$1" 2>/dev/null || true
    wait "$1" || true
    exit 143
}

# run_on RANKS ARGUMENTS...
run_on() {
    local ranks=$1 command=("${launcher[@]}")
    shift
    if [ "$scheduler" = slurm ] && [ "${launcher[0]##*/}" = srun ]; then
        # Fill nodes as mpiexec does; srun would spread a small run over all of them.
        command+=(--nodes=$(((ranks * SLURM_JOB_NUM_NODES + slots - 1) / slots)))
    fi
    command+=(-n "$ranks" "$python" -m iwg_par "$@")
    echo "+ ${command[*]}"
    # In the background, because bash holds a trap back until a foreground command ends.
    "${command[@]}" </dev/null &
    trap 'stop_ranks $!' TERM INT HUP
    wait $! || exit
    trap - TERM INT HUP
}

choose_rank_counts() {
    local ranks
    read -ra rank_counts <<<"${IWG_PAR_RANKS:-}"
    if [ ${#rank_counts[@]} = 0 ]; then
        for ((ranks = 1; ranks < slots; ranks *= 2)); do rank_counts+=("$ranks"); done
        rank_counts+=("$slots")
    fi
    for ranks in "${rank_counts[@]}"; do
        is_count "$ranks" || refuse "IWG_PAR_RANKS takes numbers between spaces, such as '1 2 4', not '$ranks'"
        [ "$ranks" -le "$slots" ] || refuse "IWG_PAR_RANKS asks for $ranks ranks, but the job has $slots"
    done
}

# study strong PROBLEM OPTIONS...  |  study weak N PROBLEM OPTIONS...
study() {
    local kind=$1 side ranks size=() reports=() plot=()
    local folder=${IWG_PAR_STUDY:-$kind-$job_id} dimension=${IWG_PAR_DIMENSION:-2}
    shift
    if [ "$kind" = weak ]; then
        { is_count "$1" && [ $# -gt 1 ]; } || refuse "a weak study takes mesh.n for one rank and a problem: 512 inclusion"
        [[ $dimension = [23] ]] || refuse "IWG_PAR_DIMENSION must be 2 or 3, not '$dimension'"
        side=$1
        shift
    fi
    choose_rank_counts
    mkdir -p "$folder" || refuse "cannot make the study's folder $folder"
    for ranks in "${rank_counts[@]}"; do
        if [ "$kind" = weak ]; then
            size=(--set "mesh.n=$(awk "BEGIN { printf \"%d\", $side * $ranks ^ (1 / $dimension) + 0.5 }")")
        fi
        reports+=("$folder/ranks-$ranks.json")
        run_on "$ranks" solve "$@" ${size[@]+"${size[@]}"} --report "$folder/ranks-$ranks.json"
    done
    if "$python" -c 'import matplotlib' 2>/dev/null; then
        plot=(--plot "$folder/scaling.png")
    else
        echo "warning: no plot, because $python has no matplotlib" >&2
    fi
    "$python" "$launch/scaling_report.py" "$kind" "${reports[@]}" --csv "$folder/scaling.csv" ${plot[@]+"${plot[@]}"}
}

# job slurm|pbs solve|strong|weak ARGUMENTS...
job() {
    local scheduler=$1 kind=$2 words
    shift 2
    "read_${scheduler}_allocation"
    # qsub passes no arguments to a script. xargs honours quotes, and expands nothing.
    if [ $# = 0 ] && [ -n "${IWG_PAR_ARGUMENTS:-}" ]; then
        words=$(xargs printf '%s\n' <<<"$IWG_PAR_ARGUMENTS") || refuse "IWG_PAR_ARGUMENTS has an unmatched quote"
        mapfile -t words <<<"$words"
        set -- "${words[@]}"
    fi
    [ $# -gt 0 ] || refuse "nothing to run: give arguments after the script's name (Slurm) or in IWG_PAR_ARGUMENTS"
    choose_python
    choose_launcher
    if [ "$kind" = solve ]; then run_on "$slots" "$@"; else study "$kind" "$@"; fi
}
