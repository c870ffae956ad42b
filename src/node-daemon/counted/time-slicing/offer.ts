import { stat } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, UserError } from '../../../model/user-error.js';
import type { Logger } from '../../../system/log.js';
import { watchNodeLabels } from '../../cluster/node-labels.js';
import type { NodeContext } from '../../cluster/pods.js';
import type { DevicePlugins } from '../../kubelet/device-plugins.js';
import type { TimeSlicingOptions } from '../options.js';
import { repeat } from '../../../system/retry.js';
import { CountedResource, type CountedNode } from '../resource.js';
import { chooseFile, CONFIG_LABEL } from './choose.js';
import { NO_SHARING, readSlicingConfig, type SlicingConfig } from './config.js';
import { slicingLabels } from './labels.js';

const RELOAD_MS = 500;
/** This also limits the rate of writes if another controller keeps setting other values. */
const LABEL_MS = 2000;

interface Context extends CountedNode {
  plugins: DevicePlugins;
  cluster: NodeContext | undefined;
  log: Logger;
}

interface LoadedConfig {
  file: string | undefined;
  config: SlicingConfig;
}

async function isDirectory({ path, defaultName }: TimeSlicingOptions): Promise<boolean> {
  const stats = await stat(path).catch((error: unknown) => {
    throw new UserError(`--time-slicing-config: cannot read ${path} (${messageOf(error)}); check the path`);
  });
  if (stats.isDirectory() || defaultName === undefined) return stats.isDirectory();
  throw new UserError(`--time-slicing-default chooses among a directory's files, and ${path} is a file; leave it out`);
}

/**
 * Offers what the node's config file asks for, and follows changes to the file and to the choice of it. A bad file
 * changes nothing, and does not stop the daemon even at its start, since other pods depend on the lock.
 */
export async function offerTimeSlicing(options: TimeSlicingOptions, context: Context): Promise<() => Promise<void>> {
  const { path, defaultName, writeLabels } = options;
  const { plugins, inventory, cluster, log } = context;
  const hasChoice = await isDirectory(options);
  const labels = cluster && watchNodeLabels(cluster);
  let resource: CountedResource | undefined;
  let applied: LoadedConfig | undefined;
  let previous: LoadedConfig | undefined;

  async function apply(loaded: LoadedConfig): Promise<void> {
    const { file, config } = loaded;
    if (resource?.name === config.resource) {
      resource.setConfig(config);
    } else {
      if (resource) await plugins.remove(resource.name);
      resource = new CountedResource(config.resource, config, context);
      plugins.add(resource);
    }
    applied = loaded;
    const gpuBy = context.gpuBy ?? config.gpuBy;
    log.info(
      { file, resource: config.resource, perGpu: config.replicas ?? 1, gpuBy },
      'applied the time-slicing config',
    );
    if (config.ignored.length > 0)
      log.warn({ file, settings: config.ignored }, 'ignored settings that gpubaton does not implement');
  }

  async function reload(): Promise<void> {
    // Until the node is seen, the default could be the wrong file.
    if (hasChoice && labels && !labels.current()) return;
    const file = hasChoice ? await chooseFile(path, labels?.current()?.[CONFIG_LABEL], defaultName) : path;
    const loaded = { file, config: file === undefined ? NO_SHARING : await readSlicingConfig(file) };
    // A file that is being written can be empty, which is valid. So a change has to be seen twice.
    const isSettled = !applied || isDeepStrictEqual(loaded, previous);
    previous = loaded;
    if (isSettled && !isDeepStrictEqual(loaded, applied)) await apply(loaded);
  }

  async function label(signal: AbortSignal): Promise<void> {
    const [gpu] = inventory.current.gpus;
    if (writeLabels && applied && gpu) await labels?.ensure(slicingLabels(applied.config, gpu.model), signal);
  }

  const stopReloading = repeat(RELOAD_MS, reload, (cause) => {
    const outcome = applied ? 'keeping the last good one' : 'offering nothing until it is fixed';
    log.error({ cause }, `cannot use the time-slicing config; ${outcome}`);
  });
  const stopLabelling = repeat(LABEL_MS, label, (cause) => log.warn({ cause }, 'cannot label the node; retrying'));
  return async () => {
    labels?.stop();
    await Promise.all([stopReloading(), stopLabelling()]);
  };
}
