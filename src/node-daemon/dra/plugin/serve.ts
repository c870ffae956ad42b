import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import { messageOf, UserError } from '../../../model/user-error.js';
import type { Logger } from '../../../system/log.js';
import { repeat } from '../../../system/retry.js';
import { newPluginSocket, removeDeadSockets } from '../../kubelet/plugin-sockets.js';
import { checkSocketPath } from '../../sockets/paths.js';
import type { UnswappableGpus } from '../slices/publisher.js';
import { kubeletDevices, type CdiContext } from './cdi.js';
import { Checkpoint } from './checkpoint.js';
import { DraEndpoint, type Driver } from './endpoint.js';
import { healthOf } from './health.js';
import { Preparer, type PreparerOptions } from './preparer.js';
import type { ClaimRecord } from './record.js';

const SOCKET_CHECK_MS = 1000;
/** The kubelet calls a device's health unknown after 30 seconds without news. */
const HEALTH_MS = 10_000;
const SWEEP_MS = 600_000;

export interface DraPluginOptions extends Pick<CdiContext, 'host'>, Omit<PreparerOptions, 'checkpoint'> {
  kubeletDir: string;
}

export interface DraPlugin {
  isReady: () => boolean;
  unswappableGpus: UnswappableGpus;
  claims: () => ClaimRecord[];
  /** Prepared claims stay, for their running pods and the next daemon. */
  stop: () => Promise<void>;
}

async function openEndpoint(kubeletDir: string, driver: Driver, log: Logger): Promise<DraEndpoint> {
  const directory = resolve(kubeletDir, 'plugins_registry');
  const endpoint = new DraEndpoint(newPluginSocket(directory), driver, log);
  checkSocketPath(endpoint.path, '--kubelet-dir');
  try {
    await mkdir(directory, { recursive: true });
    await removeDeadSockets(directory);
    await endpoint.listen();
  } catch (error) {
    throw new UserError(`cannot listen in ${directory} (${messageOf(error)}); name the kubelet's own --kubelet-dir`);
  }
  return endpoint;
}

/** Serves the kubelet's calls for the claims of this node's pods. */
export async function serveDraPlugin(options: DraPluginOptions): Promise<DraPlugin> {
  const { kubeletDir, cdiDir, host, gpuBy, stack, inventory, cluster } = options;
  const { nodeName, log } = cluster;
  const wiring: CdiContext = { host, gpuBy, stack, gpus: () => inventory.current.gpus };
  const checkpoint = await Checkpoint.open({ kubeletDir, cdiDir, wiring, log });
  const preparer = new Preparer({ ...options, checkpoint });
  const driver: Driver = {
    prepare: async (claim) => kubeletDevices(await preparer.prepare(claim), nodeName, wiring),
    unprepare: (claim) => preparer.unprepare(claim),
    health: () => healthOf(checkpoint.all, inventory.current.gpus, nodeName, Date.now()),
  };
  let endpoint = await openEndpoint(kubeletDir, driver, log);

  async function keepSocket(): Promise<void> {
    if (existsSync(endpoint.path)) return;
    await endpoint.close();
    endpoint = await openEndpoint(kubeletDir, driver, log);
  }

  const unsubscribe = inventory.subscribe(() => endpoint.reportHealth());
  const logFailure = (message: string) => (cause: string) => log.error({ cause }, message);
  const loops = [
    repeat(SOCKET_CHECK_MS, keepSocket, logFailure('cannot recreate the socket')),
    repeat(HEALTH_MS, () => endpoint.reportHealth(), logFailure("cannot report the devices' health")),
    repeat(SWEEP_MS, () => preparer.sweep(), logFailure('cannot sweep the prepared claims')),
  ];
  return {
    isReady: () => endpoint.isRegistered,
    unswappableGpus: preparer.admission,
    claims: () => checkpoint.all,
    async stop() {
      unsubscribe();
      await Promise.all([...loops.map((stop) => stop()), preparer.stop()]);
      await endpoint.close();
    },
  };
}
