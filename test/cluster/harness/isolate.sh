#!/usr/bin/env bash
# usage: STATE_DIR=... isolate.sh COMMAND...
# Runs COMMAND in new namespaces and cgroups, which provision.sh makes fit for a kubelet. When COMMAND ends, so does
# everything in them, and the cgroups are removed.
set -euo pipefail

readonly CGROUPS=/sys/fs/cgroup
name=$(basename "$STATE_DIR")
groups=()

# Below our own group in each hierarchy, so that our limits bind the pods too.
make_v1_groups() {
  local controllers path parent
  while IFS=: read -r _ controllers path; do
    parent=$CGROUPS/${controllers#name=}$path
    [[ $controllers && -d $parent ]] || continue
    mkdir "$parent/$name"
    groups+=("$parent/$name")
    if [[ -e $parent/cpuset.cpus ]]; then
      cp "$parent"/cpuset.{cpus,mems} "$parent/$name/"
    fi
  done </proc/self/cgroup
}

hands_down_controllers() {
  [[ $(grep -owE 'cpu|memory|pids' "$1/cgroup.subtree_control" | wc -l) == 3 ]]
}

# A v2 group that has processes cannot hand controllers down, so ours goes below the nearest one that does.
make_v2_group() {
  local parent
  parent=$(realpath "$CGROUPS$(sed -n 's/^0:://p' /proc/self/cgroup)")
  until hands_down_controllers "$parent"; do
    if [[ $parent == "$CGROUPS" ]]; then
      echo "no cgroup above this process hands down cpu, memory and pids; add them to $CGROUPS/cgroup.subtree_control" >&2
      exit 1
    fi
    parent=$(dirname "$parent")
  done
  mkdir "$parent/$name"
  groups+=("$parent/$name")
}

# A group stays busy for a moment after its last process has been killed.
remove_groups() {
  local group tries=0
  for group in "${groups[@]}"; do
    until find "$group" -depth -type d -exec rmdir {} + 2>/dev/null; do
      if ((++tries > 300)); then
        echo "could not remove the cgroup $group" >&2
        break
      fi
      sleep 0.1
    done
  done
}

enter_groups() {
  local group
  for group in "${groups[@]}"; do echo 0 >"$group/cgroup.procs"; done
}

trap remove_groups EXIT
if [[ -e $CGROUPS/cgroup.controllers ]]; then
  make_v2_group
  # Once the group is the namespace's root, it has to be vacated, for the same reason.
  vacate=(sh -c 'mkdir "$0" && echo 0 >"$0/cgroup.procs" && exec "$@"' "${groups[0]}/system")
else
  make_v1_groups
  vacate=()
fi

(
  enter_groups
  exec unshare --cgroup "${vacate[@]}" \
    unshare --mount --propagation=private --net --ipc --uts --pid --mount-proc --kill-child \
    bash "$(dirname "$0")/provision.sh" "$@"
)
