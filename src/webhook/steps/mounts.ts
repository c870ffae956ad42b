import { posix } from 'node:path';
import { DEFAULT_LIBRARY_DIR, DEFAULT_SOCKET_DIR } from '../../model/names.js';
import { quote } from '../../model/user-error.js';
import { prune, put, removeWhere } from '../edit.js';
import type { Mutation } from '../mutation.js';
import { allContainers, type VolumeMount } from '../pod.js';

// Directories, not files: a restarted daemon makes a new socket, and an upgrade a new library.
const VOLUMES = [
  // Must exist, so that a pod waits for the library rather than start without it.
  { name: 'gpubaton-library', path: DEFAULT_LIBRARY_DIR, type: 'Directory' },
  { name: 'gpubaton-socket', path: DEFAULT_SOCKET_DIR, type: 'DirectoryOrCreate' },
];

const PRELOAD_FILE = '/etc/ld.so.preload';

const isAt = ({ mountPath }: VolumeMount, path: string): boolean => posix.resolve('/', mountPath) === path;

/** A reason for each GPU container that has a mount at `path`, other than of the volume `ours`. */
function mountsInTheWay({ targets }: Mutation, path: string, fix: string, ours?: string): string[] {
  const conflicts = (mount: VolumeMount): boolean => mount.name !== ours && isAt(mount, path);
  return targets
    .filter(({ container, after }) => after && container.volumeMounts?.some(conflicts))
    .map(
      ({ container }) =>
        `container ${quote(container.name)} has a mount at ${path}, where gpubaton needs its own; ${fix}`,
    );
}

export function mountConflicts(mutation: Mutation): string[] {
  if (!mutation.request) return [];
  return VOLUMES.flatMap(({ name, path }) => [
    ...(mutation.spec.volumes ?? [])
      .filter((volume) => volume.name === name && volume.hostPath?.path !== path)
      .map(() => `the volume name ${quote(name)} is needed by gpubaton; give yours another`),
    ...mountsInTheWay(mutation, path, 'move or remove it', name),
  ]);
}

/** The pod's mount would hide the device plugin's, and the container would run without the library. */
export function preloadFileConflicts(mutation: Mutation): string[] {
  if (mutation.settings.preload !== 'file') return [];
  return mountsInTheWay(mutation, PRELOAD_FILE, 'list its libraries in LD_PRELOAD instead');
}

export function mountDirectories({ spec, request, settings, targets }: Mutation): void {
  const byHostPath = settings.mounts === 'host-path';
  for (const { name, path, type } of VOLUMES) {
    const isOurs = (mount: VolumeMount): boolean => mount.name === name && isAt(mount, path);
    for (const { container, after } of targets) {
      if (after && byHostPath) put((container.volumeMounts ??= []), { name, mountPath: path, readOnly: true }, isOurs);
      else removeWhere(container.volumeMounts, isOurs);
      prune(container, 'volumeMounts');
    }

    const isMounted = allContainers(spec).some(({ volumeMounts }) =>
      volumeMounts?.some((mount) => mount.name === name),
    );
    if (request && byHostPath)
      put((spec.volumes ??= []), { name, hostPath: { path, type } }, (volume) => volume.name === name);
    else if (!isMounted) removeWhere(spec.volumes, (volume) => volume.name === name);
  }
  prune(spec, 'volumes');
}
