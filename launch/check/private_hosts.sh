#!/usr/bin/env bash
# Test hosts on one machine, as root. Each has its own network, hostname, /tmp and /dev/shm.
#   private_hosts.sh up N [FOLDER]...   hosts node1..nodeN, which share these folders even if they lie under /tmp
#   private_hosts.sh nodeI COMMAND...   run it there, as ssh would, so that this script is also MPI's launch agent
#   private_hosts.sh down
# The bridge lies in a namespace of its own, so nothing changes in the machine's own network.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
prefix=iwg_par_check

# become_host NUMBER COUNT [FOLDER]...
become_host() {
    local number=$1 count=$2 folder descriptor other
    local -A kept=()
    hostname "node$number"
    for folder in "${@:3}"; do exec {descriptor}<"$folder"; kept[$folder]=$descriptor; done
    mount -t tmpfs tmpfs /tmp
    mount -t tmpfs tmpfs /dev/shm
    for folder in "${@:3}"; do
        mkdir -p "$folder"
        mount --no-canonicalize --bind "/proc/self/fd/${kept[$folder]}" "$folder"
    done
    { echo 127.0.0.1 localhost; for other in $(seq "$count"); do echo "10.77.0.$other node$other"; done; } >/tmp/hosts
    mount --bind /tmp/hosts /etc/hosts
    exec -a holder sleep 7200
}

holder_of() {
    local pid
    for pid in $(ip netns pids "$prefix-$1"); do
        if grep -qs ^holder "/proc/$pid/cmdline"; then echo "$pid"; return; fi
    done
    return 1
}

up() {
    local number
    ip netns add $prefix-switch
    ip -n $prefix-switch link add br0 up type bridge
    for number in $(seq "$1"); do
        ip netns add "$prefix-node$number"
        ip -n $prefix-switch link add "port$number" type veth peer name eth0 netns "$prefix-node$number"
        ip -n $prefix-switch link set "port$number" master br0 up
        ip -n "$prefix-node$number" addr add "10.77.0.$number/24" dev eth0
        ip -n "$prefix-node$number" link set eth0 up
        ip -n "$prefix-node$number" link set lo up
    done
    for number in $(seq "$1"); do  # only now, so that each host can reach the others' namespaces
        setsid -f ip netns exec "$prefix-node$number" unshare --uts --mount --propagation private \
            bash -ec "$(declare -f become_host); become_host \"\$@\"" - "$number" "$@" </dev/null >/dev/null 2>&1
    done
    for number in $(seq "$1"); do
        for _ in $(seq 100); do holder_of "node$number" >/dev/null && continue 2; sleep 0.1; done
        echo "node$number did not start" >&2
        return 1
    done
}

case $1 in
up) up "${@:2}" ;;
down)
    for name in $(ip netns list | awk -v start="^$prefix-" '$1 ~ start {print $1}'); do
        ip netns pids "$name" | xargs -r kill -KILL || true  # only what runs on these hosts
        ip netns del "$name"
    done ;;
*)
    while [[ $1 = -* ]]; do shift; done
    holder=$(holder_of "$1") || { echo "no host $1" >&2; exit 255; }
    # Like ssh, start with a bare environment.
    exec nsenter -t "$holder" -n -u -m env -i HOME="$HOME" PATH=/usr/bin:/bin:/usr/sbin bash -c "${*:2}" ;;
esac
