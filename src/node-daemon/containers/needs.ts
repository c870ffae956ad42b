import { posix } from 'node:path';
import { LIBRARY_ENV } from '../../model/library-env.js';
import { DEFAULT_LIBRARY_DIR, DEFAULT_SOCKET_DIR, LIBRARY_FILE } from '../../model/names.js';

/** Lies beside the library, and names it as containers see it. */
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

/** What a container must be given to share GPUs, however it came by them. */
export function containerNeeds(host: HostLayout): ContainerNeeds {
  const mount = (hostPath: string, containerPath: string): Mount => ({ hostPath, containerPath, readOnly: true });
  return {
    env: {
      // Never left unset: CUDA images say "all" themselves.
      NVIDIA_VISIBLE_DEVICES: 'void',
      [LIBRARY_ENV.socketDir]: DEFAULT_SOCKET_DIR,
    },
    mounts: [
      mount(host.libraryDir, DEFAULT_LIBRARY_DIR),
      mount(host.socketDir, DEFAULT_SOCKET_DIR),
      ...(host.preloadFile ? [mount(posix.join(host.libraryDir, PRELOAD_FILE), '/etc/ld.so.preload')] : []),
    ],
  };
}
