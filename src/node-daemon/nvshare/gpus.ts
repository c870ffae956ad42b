import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import type { Gpu } from '../../model/inventory.js';
import { KiB } from '../../model/size.js';
import { gpuKey } from '../clients/lock-service.js';

const VARIABLE = 'NVIDIA_VISIBLE_DEVICES=';
/** The caller chooses the size of its environment, and each of its connections has it read. */
const MAX_READ = 256 * KiB;
const UUID = /^(GPU|MIG)-[\da-f-]+$/i;

/**
 * The UUIDs in a process's NVIDIA_VISIBLE_DEVICES, if it can be read and has nothing else. Indexes say nothing, as the
 * daemon may see fewer GPUs than the host; nor does CUDA_VISIBLE_DEVICES, which programs often set after their start.
 */
export async function visibleUuids(pid: number, procRoot: string): Promise<string[] | undefined> {
  const file = createReadStream(join(procRoot, String(pid), 'environ'), { encoding: 'latin1', end: MAX_READ - 1 });
  const variables = (await text(file).catch(() => '')).split('\0');
  // What follows the last NUL is nothing, or was cut short.
  const entry = variables.slice(0, -1).find((variable) => variable.startsWith(VARIABLE));
  const names = entry?.slice(VARIABLE.length).split(',');
  return names?.every((name) => UUID.test(name)) ? names : undefined;
}

/** A UUID may be cut short. With none known, the process could be on any GPU. */
export function gpusAmong(gpus: readonly Gpu[], uuids: readonly string[] | undefined): readonly Gpu[] {
  return uuids ? gpus.filter((gpu) => uuids.some((uuid) => gpuKey(gpu.uuid).startsWith(gpuKey(uuid)))) : gpus;
}
