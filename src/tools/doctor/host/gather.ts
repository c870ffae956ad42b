import { accessSync, constants, existsSync } from 'node:fs';
import { messageOf } from '../../../model/user-error.js';
import type { DaemonStatus } from '../../../node-daemon/control/api.js';
import { controlClient } from '../../daemon-client/local.js';
import { openNvml } from '../../../node-daemon/nvml/library.js';
import { probe, type Probe } from '../../../node-daemon/nvml/probe.js';
import { socketPaths } from '../../../node-daemon/sockets/paths.js';
import { LIBRARY_PATH } from '../../../system/native/paths.js';
import type { Fact } from '../finding.js';
import { probeCuda, type CudaFacts } from './cuda.js';
import { readIfThere, readRam, type Ram } from './ram.js';

export interface HostFacts {
  nvml: Probe;
  cuda: CudaFacts;
  /** What stands between the driver's libraries and hardware: NVIDIA's kernel module with its version, or WSL. */
  kernelDriver: string | undefined;
  ram: Fact<Ram>;
  hasLibrary: boolean;
  daemon: Fact<DaemonStatus | { problem: string }>;
}

function readKernelDriver(): string | undefined {
  // The rest of the file names the machine that built the module.
  const line = readIfThere('/proc/driver/nvidia/version')?.split('\n')[0];
  if (line === undefined) return existsSync('/dev/dxg') ? "WSL's /dev/dxg" : undefined;
  return `NVIDIA's ${/\bOpen\b/.test(line) ? 'open ' : ''}kernel module ${/\s(\d+(?:\.\d+)+)\s/.exec(line)?.[1] ?? ''}`.trim();
}

async function askDaemon(socketDir: string): Promise<HostFacts['daemon']> {
  const { control } = socketPaths(socketDir);
  try {
    accessSync(control, constants.W_OK);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EACCES') {
      return { unread: `you may not use ${control}`, fix: "run this as the daemon's user or as root" };
    }
  }
  return {
    value: await controlClient(socketDir)
      .status()
      .catch((error: unknown) => ({ problem: messageOf(error) })),
  };
}

export async function gatherHost(socketDir: string): Promise<HostFacts> {
  const ram = readRam();
  return {
    daemon: await askDaemon(socketDir),
    nvml: await openNvml().then(probe, (error: unknown) => ({ gpus: [], failures: [], problem: messageOf(error) })),
    cuda: await probeCuda(),
    kernelDriver: readKernelDriver(),
    ram: ram ? { value: ram } : { unread: 'cannot read /proc/meminfo', fix: 'run this on Linux, with /proc mounted' },
    hasLibrary: existsSync(LIBRARY_PATH),
  };
}
