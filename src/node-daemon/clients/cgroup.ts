// Static pods have a hash without dashes. The systemd driver writes dashes as underscores.
const UID = '([0-9a-f]{8}(?:[-_][0-9a-f]{4}){3}[-_][0-9a-f]{12}|[0-9a-f]{32})';
const CGROUPFS_POD = new RegExp(`^pod${UID}$`);
const SYSTEMD_POD = new RegExp(`^(?:[\\w-]+-)?kubepods(?:-burstable|-besteffort)?-pod${UID}\\.slice(?::|$)`);

/** The path in a hierarchy that the kubelet always manages. In others a container may choose any name at the root. */
function managedPath(cgroupFile: string): string[] {
  // A name may hold any line break but a newline. Were its line not matched, the process would seem to be in no pod.
  const lines = cgroupFile.split('\n').map((line) => /^\d+:([^:]*):(.*)$/s.exec(line) ?? []);
  const v1 = lines.find(([, controllers]) => controllers?.split(',').includes('memory'));
  const [, , path = ''] = v1 ?? lines.find(([, controllers]) => controllers === '') ?? [];
  return path.split('/');
}

/**
 * The UID of the pod that a process is in, from its /proc/PID/cgroup and the daemon's own.
 *
 * The outermost pod counts, since a container may name the cgroups below its own. A pod that holds the daemon too is
 * just the machine that it runs on, and does not count; a private cgroup namespace hides that part anyway.
 */
export function podUidIn(cgroupFile: string, ownCgroupFile: string): string | undefined {
  const own = managedPath(ownCgroupFile);
  const path = managedPath(cgroupFile);
  const firstDifference = path.findIndex((name, depth) => name !== own[depth]);
  for (const name of firstDifference < 0 ? [] : path.slice(firstDifference)) {
    const uid = (CGROUPFS_POD.exec(name) ?? SYSTEMD_POD.exec(name))?.[1];
    if (uid) return uid.replaceAll('_', '-');
  }
  return undefined;
}
