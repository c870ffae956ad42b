import { posix } from 'node:path';
import { LIBRARY_ENV } from '../../model/library-env.js';
import { DEFAULT_LIBRARY_DIR, DEFAULT_SOCKET_DIR, LIBRARY_FILE } from '../../model/names.js';

/** This file is installed beside the library, and holds the library's path inside containers. */
export const PRELOAD_FILE = 'ld.so.preload';
export const PRELOAD_TEXT = `${posix.join(DEFAULT_LIBRARY_DIR, LIBRARY_FILE)}\n`;

/** Where the daemon keeps things on the host. In containers they are always at the default paths. */
export interface HostLayout {
  libraryDir: string;
  socketDir: string;
  /** Whether containers load the library through /etc/ld.so.preload. */
  preloadFile: boolean;
}

export interface Mount {
  hostPath: string;
  containerPath: string;
  readOnly: boolean;
}

export function readOnlyMount(hostPath: string, containerPath: string): Mount {
  return { hostPath, containerPath, readOnly: true };
}

export interface ContainerNeeds {
  env: Record<string, string>;
  mounts: Mount[];
  devices?: { hostPath: string; containerPath: string; permissions: string }[];
  cdiDevices?: { name: string }[];
}

/** The GPU's value of a variable wins over the library's. */
export function withGpus(library: ContainerNeeds, gpus: ContainerNeeds): ContainerNeeds {
  return { ...gpus, env: { ...library.env, ...gpus.env }, mounts: [...library.mounts, ...gpus.mounts] };
}

/** What a container must be given to share GPUs, whether it got them by slot, count or claim. */
export function containerNeeds(host: HostLayout): ContainerNeeds {
  return {
    env: {
      // Never left unset: CUDA images say "all" themselves.
      NVIDIA_VISIBLE_DEVICES: 'void',
      [LIBRARY_ENV.socketDir]: DEFAULT_SOCKET_DIR,
    },
    mounts: [
      readOnlyMount(host.libraryDir, DEFAULT_LIBRARY_DIR),
      readOnlyMount(host.socketDir, DEFAULT_SOCKET_DIR),
      ...(host.preloadFile ? [readOnlyMount(posix.join(host.libraryDir, PRELOAD_FILE), '/etc/ld.so.preload')] : []),
    ],
  };
}
