#!/usr/bin/env bash
# run.sh COMMAND...: runs the command on a one-node Kubernetes cluster, which ends with it.
# run.sh --check: only says, by its exit code, whether this machine lets such a node run.
#
# The node changes nothing on the machine. Its processes, mounts, links and sysctls are in namespaces
# of its own, and its files are in memory, so the kernel removes them however the node ends. Only its
# cgroups need removing. They are made beneath this script's own, and a second process removes them
# when this script has ended.
set -euo pipefail
here="$(cd "$(dirname "$0")" && pwd)"

fail() {
  echo "The node cannot run here: $1" >&2
  exit 1
}
[ "$(uname -s)" = Linux ] && [ "$(id -u)" = 0 ] || fail "it needs Linux and root."
for program in unshare setpriv setsid findmnt flock ip openssl; do
  command -v "$program" >/dev/null || fail "it needs the program $program."
done
namespaces=(unshare --mount --pid --net --uts --ipc --cgroup --fork --kill-child --mount-proc)

# The folder of each cgroup that this script is in, by the folder at which its hierarchy is mounted.
declare -A own
while IFS=: read -r _ controllers path; do
  if [ -z "$controllers" ]; then filter=(-t cgroup2); else filter=(-t cgroup -O "$controllers"); fi
  while read -r mounted root; do
    [[ "$mounted" != /sys/fs/cgroup* ]] || [ ! -e "$mounted/cgroup.procs" ] ||
      own[$mounted]="$mounted/${path#"${root%/}"}"
  done < <(findmnt --raw --noheadings --output TARGET,FSROOT "${filter[@]}")
done </proc/self/cgroup
[ ${#own[@]} -gt 0 ] || fail "no cgroups are mounted under /sys/fs/cgroup."
for parent in "${own[@]}"; do [ -w "$parent" ] || fail "it may not make a cgroup in $parent."; done
# shellcheck disable=SC2016
"${namespaces[@]}" sh -ec 'mount -n -t tmpfs tmpfs /run; mkdir /run/upper /run/work
  mount -t overlay -o lowerdir=/etc,upperdir=/run/upper,workdir=/run/work overlay /etc
  ip link add bridge0 type bridge; ip link add veth0 type veth peer name veth1
  test -e /proc/sys/net/bridge/bridge-nf-call-iptables' ||
  fail "it needs namespaces, overlayfs, bridges, veth and the kernel module br_netfilter."
[ "${1:?Name a command to run on the node.}" != --check ] || exit 0

# The kernel refuses to remove a cgroup until its last process is gone, so this tries for a minute.
remove_cgroup() {
  for _ in $(seq 600); do
    [ -d "$1" ] || return 0
    # A container that runc had frozen cannot die until it is thawed.
    find "$1" -name freezer.state -exec sh -c 'echo THAWED >"$1"' sh {} \; 2>/dev/null || true
    find "$1" -depth -type d -delete 2>/dev/null || sleep 0.1
  done
  echo "Could not remove the cgroup $1" >&2
}

name="discovery-node-$$"
cgroups=()
for parent in "${own[@]}"; do
  cgroups+=("$parent/$name")
  # What an earlier run left, if its remover was killed together with it.
  for old in "$parent"/discovery-node-*; do
    [ ! -d "$old" ] || [ -d "/proc/${old##*-}" ] || find "$old" -depth -type d -delete 2>/dev/null || true
  done
done

# The remover reads a pipe that only this script has open. It has a session of its own, so that a
# signal to this process group does not reach it.
export -f remove_cgroup
# shellcheck disable=SC2016
exec {alive}> >(exec setsid bash -c 'read -r; for each; do remove_cgroup "$each"; done' remover "${cgroups[@]}")
remover=$!
node=
finish() {
  [ -z "$node" ] || kill -KILL "$node" 2>/dev/null || true
  exec {alive}>&-
  wait "$remover"
}
trap finish EXIT

binds=()
for mounted in "${!own[@]}"; do
  cgroup="${own[$mounted]}/$name"
  mkdir "$cgroup"
  binds+=("$mounted=$cgroup")
  # With cgroup v1, a new cpuset has no processors, and a new cgroup has the weight of one process.
  [ ! -e "$cgroup/cpuset.memory_migrate" ] || cp "$cgroup"/../cpuset.{cpus,mems} "$cgroup"
  [ ! -e "$cgroup/cpu.shares" ] || echo 4096 >"$cgroup/cpu.shares"
done

# If this script is killed, the kernel kills unshare, then the node's first process, then the rest.
(
  for cgroup in "${cgroups[@]}"; do echo "$BASHPID" >"$cgroup/cgroup.procs"; done
  NODE_CGROUPS="$(printf '%s\n' "${binds[@]}")" \
    exec setpriv --pdeathsig KILL "${namespaces[@]}" "$here/boot.sh" "$@" {alive}>&-
) &
node=$!
wait "$node" && status=0 || status=$?
node=
exit "$status"
