import type { NodeEntry } from '../../files/placement-settings.js';
import type { Problem } from '../../files/problems.js';
import { formatSize, MiB, TiB } from '../../model/size.js';
import { quote } from '../../model/user-error.js';

// As in native/simgpu/tool/create.c.
const MAX_GPUS = 64;
const MAX_MODEL_BYTES = 95;
const LEAST_MEMORY = 2 * MiB;
const MAX_MEMORY = TiB;
const UUID = /^GPU-[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;

/** Lists what a cluster file says of a node that the simulated GPU cannot represent. */
export function beyondSimulation({ gpus }: NodeEntry): Problem[] {
  const problems: Problem[] = [];
  const refuse = (message: string, ...path: PropertyKey[]): void =>
    void problems.push({ path: ['gpus', ...path], message });

  const total = gpus.reduce((sum, { count }) => sum + count, 0);
  if (total > MAX_GPUS) refuse(`has ${total} GPUs; the demo simulates at most ${MAX_GPUS} on a node`);
  for (const [index, { model, memory, uuid }] of gpus.entries()) {
    if (Buffer.byteLength(model) > MAX_MODEL_BYTES || model.includes('\0')) {
      refuse(`cannot be simulated; write plain text of at most ${MAX_MODEL_BYTES} bytes`, index, 'model');
    }
    if (memory < LEAST_MEMORY || memory > MAX_MEMORY) {
      const range = `${formatSize(LEAST_MEMORY)} to ${formatSize(MAX_MEMORY)}`;
      refuse(`${formatSize(memory)} cannot be simulated; write a size from ${range}`, index, 'memory');
    }
    if (uuid !== undefined && !UUID.test(uuid)) {
      const fix = 'leave it out, or copy a whole GPU\'s from "nvidia-smi -L"';
      refuse(`${quote(uuid)} cannot be simulated; ${fix}`, index, 'uuid');
    }
  }
  return problems;
}
