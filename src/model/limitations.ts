import { z } from 'zod';

/** Something about a working GPU that keeps pods from sharing it. */
export const limitationSchema = z.object({
  index: z.int().nonnegative(),
  model: z.string(),
  reason: z.enum(['NoMemoryFigure', 'ExclusiveProcess', 'Prohibited']),
});

export type Limitation = z.infer<typeof limitationSchema>;

/** The cause reads as a sentence about a GPU that the caller has named. */
export function explainLimitation({ index, model, reason }: Limitation): { cause: string; fix: string } {
  const setDefaultMode = `run "nvidia-smi -i ${index} -c DEFAULT" on its node, as root`;
  switch (reason) {
    case 'NoMemoryFigure':
      return {
        cause: `${model} is unsupported, because NVML gives no memory size for it, as for any GPU that uses the host's RAM`,
        fix: "share it by the time-slicing of NVIDIA's device plugin instead",
      };
    case 'ExclusiveProcess':
      return { cause: 'its compute mode is EXCLUSIVE_PROCESS, so it takes one pod at a time', fix: setDefaultMode };
    case 'Prohibited':
      return { cause: 'its compute mode is PROHIBITED, so no process can use it', fix: setDefaultMode };
  }
}

export function describeLimitation(limitation: Limitation): string {
  const { cause, fix } = explainLimitation(limitation);
  return `${cause} (${fix})`;
}
