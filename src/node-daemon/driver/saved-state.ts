import { lstat, rm } from 'node:fs/promises';
import { z } from 'zod';
import { gpuNodeSchema } from '../../model/inventory.js';
import { ErrorDeduplicator } from '../../system/error-deduplicator.js';
import { JsonFolder } from '../dra/plugin/json-folder.js';
import { DRIVER_STATE_KEY as KEY, stateDirectory } from '../dra/state-directory.js';
import type { DaemonOptions } from '../options.js';
import { socketPaths } from '../sockets/paths.js';
import { socketSpecOf } from '../sockets/listen.js';
import { readBootId } from './kernel.js';

const savedSchema = z.object({
  /** `gpubaton ctl --release-gpus` was run on this machine. */
  requested: z.boolean().optional(),
  /** Why the cluster wanted the GPUs released, for a start at which the API server is away. */
  clusterReason: z.string().optional(),
  /** The restarts since a daemon last saw a GPU. */
  restarts: z.int().nonnegative().optional(),
  /** The lock needs the GPUs' sizes, and a daemon without NVML cannot ask for them. */
  inventory: gpuNodeSchema.shape.status
    .unwrap()
    .pick({ driverVersion: true, cudaDriverVersion: true, gpus: true })
    .optional(),
});

export type Saved = z.infer<typeof savedSchema>;

export interface SavedState {
  /** What the previous daemon left, if that ran since the machine was booted. */
  found: Saved;
  /** Never rejects. An empty state removes the file. */
  write(state: Saved): Promise<void>;
}

export async function openSavedState({ socketDir, host, log }: DaemonOptions, root: string): Promise<SavedState> {
  const paths = socketPaths(socketDir);
  // The control directory ends with the pod. The next pod finds the GPUs in the GPUNode, but under DRA that lists none.
  const draDirectory = host?.dra && stateDirectory(host.dra.kubeletDir);
  const folder = new JsonFolder(draDirectory ?? paths.controlDir, '');
  const bootId = await readBootId(root);
  const isOurs = (await lstat(folder.directory).catch(() => undefined))?.uid === process.geteuid?.();
  const raw = isOurs ? await folder.read(KEY).catch(() => undefined) : undefined;
  const found = savedSchema.extend({ bootId: z.literal(bootId) }).safeParse(raw).data ?? {};
  const fault = new ErrorDeduplicator((cause) =>
    log.warn({ cause }, "cannot save the driver's state for the next daemon"),
  );
  let written = raw === undefined ? '{}' : undefined;
  let queue = Promise.resolve();

  async function save(state: Saved): Promise<void> {
    const text = JSON.stringify(state);
    if (text === written) return;
    if (text === '{}') {
      await rm(folder.pathOf(KEY), { force: true });
    } else {
      socketSpecOf(paths, 'control').prepare();
      await folder.write(KEY, { bootId, ...state });
    }
    written = text;
    fault.clear();
  }
  return {
    found,
    write: (state) => (queue = queue.then(() => save(state)).catch((error: unknown) => fault.note(error))),
  };
}
