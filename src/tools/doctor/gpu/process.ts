import { join } from 'node:path';
import { z } from 'zod';
import { tryParseJson } from '../../../model/json.js';
import { NATIVE_DIR } from '../../../system/native/paths.js';
import { describeEnd, spawnWorkload, type WorkloadProcess } from '../../workload/process.js';

/** The workload has no search path of its own and no driver beside it, so it gets the libcuda.so.1 that any program would. */
export const WORKLOAD_PATH = join(NATIVE_DIR, 'workload');

const MAX_MESSAGE_CHARACTERS = 600;

const lineSchema = z.object({
  outcome: z.enum(['ok', 'out-of-memory', 'corrupt', 'error']),
  seconds: z.number(),
  paging: z.object({ faultSeconds: z.number().positive(), prefetchSeconds: z.number().positive() }).optional(),
  eviction: z
    .literal('unsupported')
    .or(z.object({ bytes: z.int().positive(), restoreSeconds: z.number().positive() }))
    .optional(),
});

export type WorkloadExit = (z.infer<typeof lineSchema> | { outcome: 'late' } | { outcome: 'died'; how: string }) & {
  messages: string;
};

export interface StartedWorkload extends Pick<WorkloadProcess, 'ready' | 'begin'> {
  ended: Promise<WorkloadExit>;
}

/** Nothing here rejects: how a process went wrong is a result of the test. */
export function startProcess(args: string[], env: NodeJS.ProcessEnv, signal: AbortSignal): StartedWorkload {
  const { child, ready, begin, ended } = spawnWorkload(WORKLOAD_PATH, args, { env, signal, killSignal: 'SIGKILL' });
  const ending = ended.then((output): WorkloadExit => {
    const fault = signal.aborted ? '' : (output.error?.message ?? '');
    const messages = (output.messages + fault).trim().slice(-MAX_MESSAGE_CHARACTERS);
    const line = tryParseJson(lineSchema, output.stdout);
    if (line && (line.outcome === 'ok') === (child.exitCode === 0)) return { ...line, messages };
    return signal.aborted ? { outcome: 'late', messages } : { outcome: 'died', how: describeEnd(child), messages };
  });
  return { ready, begin, ended: ending };
}
