// Runs in the probe's pod, as any CUDA application would: the driver and the library are whatever the pod was given.
import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { LIBRARY_FILE } from '../../../model/names.js';
import { MiB } from '../../../model/size.js';
import { describeEnd, spawnWorkload } from '../../workload/process.js';
import { WORKLOAD_PATH } from '../gpu/process.js';
import { probeCuda } from '../host/cuda.js';
import type { ProbeObservation } from './observation.js';

const WORK_BYTES = 64 * MiB;
const EXCESS_BYTES = 2 * MiB;
/** The kubelet keeps 4,096 bytes of a termination message. */
const MAX_MESSAGE_LENGTH = 400;
const DEBUG_LINE = /^gpubaton: debug: .*\n/gm;

const resultSchema = z.object({ outcome: z.string(), totalMemory: z.number() });

interface Run {
  outcome: string;
  totalMemory?: number;
  messages: string;
  /** The text includes the library's debug log of its messages to and from the daemon. */
  log: string;
}

/** Without `works`, the process is ended once it has allocated, so memory beyond the limit is never touched. */
async function runWorkload(bytes: number, works: boolean, signal: AbortSignal): Promise<Run> {
  const args = ['--memory', String(bytes), '--steps', '2', '--kernel-ms', '1'];
  const env = { ...process.env, GPUBATON_DEBUG: '1' };
  const { child, ready, begin, ended } = spawnWorkload(WORKLOAD_PATH, args, { env, signal, killSignal: 'SIGKILL' });
  await ready;
  const wasStopped = !works && !signal.aborted && child.kill('SIGKILL');
  begin();
  const { stdout, messages: log, error } = await ended;
  const messages = (log.replace(DEBUG_LINE, '').trim() || (error?.message ?? '')).slice(-MAX_MESSAGE_LENGTH);
  try {
    return { ...resultSchema.parse(JSON.parse(stdout)), messages, log };
  } catch {
    return { outcome: wasStopped ? 'allocated' : signal.aborted ? 'late' : describeEnd(child), messages, log };
  }
}

/** The library runs on without a daemon, so only the daemon's grant shows that the lock was taken. */
function lockIn(log: string): NonNullable<ProbeObservation['work']>['lock'] {
  if (log.includes('running unscheduled') || !log.includes('debug: received welcome')) return 'no-daemon';
  if (log.includes('debug: received grant')) return 'granted';
  return log.includes('debug: sent acquire') ? 'waiting' : 'unasked';
}

export async function observe(timeoutMs: number): Promise<ProbeObservation> {
  const hasLibrary = readFileSync('/proc/self/maps', 'utf8').includes(`/${LIBRARY_FILE}`);
  const { file, problem, canSwap } = await probeCuda();
  const gpus = Object.keys(canSwap);
  const found = { hasLibrary, hasDriver: file !== undefined, cudaProblem: problem?.slice(-MAX_MESSAGE_LENGTH), gpus };
  // Without the library, or on a GPU that is not its own, the work would disturb other pods.
  if (!hasLibrary || problem !== undefined || gpus.length !== 1) return found;

  const { log, ...run } = await runWorkload(WORK_BYTES, true, AbortSignal.timeout(timeoutMs));
  const work = { ...run, lock: lockIn(log) };
  if (work.outcome !== 'ok' || work.lock !== 'granted' || !work.totalMemory) return { ...found, work };

  const { outcome, messages } = await runWorkload(
    work.totalMemory + EXCESS_BYTES,
    false,
    AbortSignal.timeout(timeoutMs),
  );
  const refusedByLibrary = outcome === 'out-of-memory' && messages.includes('gpubaton: out of memory');
  return { ...found, work, excess: { outcome, messages, refusedByLibrary } };
}
