import type { Share } from './request.js';

/** The variables that libgpubaton.so reads. */
export const LIBRARY_ENV = {
  socketDir: 'GPUBATON_SOCKET_DIR',
  memory: 'GPUBATON_MEMORY',
  workingSet: 'GPUBATON_WORKING_SET',
  compute: 'GPUBATON_COMPUTE',
  swap: 'GPUBATON_SWAP',
  singleOversub: 'GPUBATON_SINGLE_OVERSUB',
  assigned: 'GPUBATON_ASSIGNED',
} as const;

/** One variable for each share of a claim, which the library adds up by GPU. `gpu` is the library's name for the GPU. */
export function claimEnv(id: bigint, gpu: string, memory: number, workingSet: number): Record<string, string> {
  return { [`GPUBATON_CLAIM_${id}`]: `${gpu},${memory},${workingSet}` };
}

// Rounding up keeps a pod's variable from lowering the exact cap in its record.
const wholePercent = (share: number): string => String(Math.ceil(Number((share * 100).toFixed(6))));

/** One variable for each capped share of a claim. The library takes the smallest. */
export function claimComputeEnv(id: bigint, compute: number | undefined): Record<string, string> {
  return compute === undefined ? {} : { [`${LIBRARY_ENV.compute}_${id}`]: wholePercent(compute) };
}

/** How a process learns its share, whichever way it came to the GPU. */
export function shareEnv({
  memory,
  workingSet,
  swap,
  compute,
}: Pick<Share, 'memory' | 'workingSet' | 'compute'> & { swap?: boolean }): Record<string, string> {
  return {
    ...(memory !== undefined && { [LIBRARY_ENV.memory]: String(memory) }),
    ...(workingSet !== undefined && { [LIBRARY_ENV.workingSet]: String(workingSet) }),
    ...(compute !== undefined && { [LIBRARY_ENV.compute]: wholePercent(compute) }),
    ...(swap === false && { [LIBRARY_ENV.swap]: '0' }),
  };
}
