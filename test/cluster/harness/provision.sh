#!/usr/bin/env bash
# Process 1 of the namespaces that isolate.sh makes. Puts a private copy in the place of all that a node would change
# on the host, then runs its arguments.
set -euo pipefail

if (($$ != 1)) || [[ $(ip -oneline link show up) ]]; then
  echo 'provision.sh needs namespaces of its own; run it through isolate.sh' >&2
  exit 1
fi

private_files() {
  local directory
  for directory in /var/lib /var/log; do
    mkdir -p "$STATE_DIR/root$directory"
    mount --no-mtab --bind "$STATE_DIR/root$directory" "$directory"
  done
  mount --no-mtab -t tmpfs run /run
  # Pods install into /opt, but Node.js itself may live there, so what it holds stays visible.
  mkdir -p /run/opt/{changes,work}
  mount -t overlay -o lowerdir=/opt,upperdir=/run/opt/changes,workdir=/run/opt/work opt /opt
}

# A simulated driver makes device nodes and files of its own, which containerd and NVIDIA's runtime look for.
private_devices() {
  mount -t tmpfs -o mode=755,X-mount.mkdir dev /run/dev
  cp -a /dev/{fd,full,kmsg,null,random,stderr,stdin,stdout,tty,urandom,zero} /run/dev/
  mount -t devpts -o newinstance,ptmxmode=666,X-mount.mkdir devpts /run/dev/pts
  ln -s pts/ptmx /run/dev/ptmx
  mount -t tmpfs -o X-mount.mkdir shm /run/dev/shm
  mount --no-mtab --move /run/dev /dev
  mount -t tmpfs drivers /proc/driver
}

# A new sysfs shows this network namespace's devices, and a new cgroup mount is rooted at our own group.
private_cgroups() {
  local controllers options unified=false
  [[ ! -e /sys/fs/cgroup/cgroup.controllers ]] || unified=true
  mount -t sysfs sys /sys
  if $unified; then
    mount -t cgroup2 cgroup /sys/fs/cgroup
    sed -E 's/\S+/+&/g' /sys/fs/cgroup/cgroup.controllers >/sys/fs/cgroup/cgroup.subtree_control
    return
  fi
  mount -t tmpfs cgroups /sys/fs/cgroup
  while IFS=: read -r _ controllers _; do
    case $controllers in
      '') continue ;;
      name=*) options=none,$controllers ;;
      *) options=$controllers ;;
    esac
    mount -t cgroup -o "X-mount.mkdir,$options" cgroup "/sys/fs/cgroup/${controllers#name=}"
  done </proc/self/cgroup
}

# No namespace covers these settings, and the kubelet writes them. It gets plain files with the values that it wants.
shield_kernel_settings() {
  local setting value
  while read -r setting value; do
    echo "$value" | install -D -m 644 /dev/stdin "/run/settings/$setting"
    mount --bind "/run/settings/$setting" "/proc/sys/$setting"
  done <<SETTINGS
kernel/keys/root_maxbytes 25000000
kernel/keys/root_maxkeys 1000000
kernel/panic 10
kernel/panic_on_oops 1
vm/overcommit_memory 1
vm/panic_on_oom 0
SETTINGS
}

private_files
private_devices
private_cgroups
shield_kernel_settings
# For volumes with mount propagation. The ties to the host's mounts are cut already.
mount --make-rshared /
ip link set lo up

# Not exec: process 1 has to reap orphans, which bash does and Node.js does not.
"$@"
exit
