import { z } from 'zod';
import { parseDuration } from '../../model/duration.js';
import { parseFlag, UserError } from '../../model/user-error.js';
import { ANTI_THRASH_MODES, QUEUE_KINDS, quantumSettings, type LockSettings } from '../../lock/settings.js';

/** A GPUNode's `spec.lock`: the settings that overrule its daemon's flags. */
export const lockSpecSchema = z.object({
  quantum: z.string().optional(),
  antiThrash: z.enum(ANTI_THRASH_MODES).optional(),
  grace: z.string().optional(),
  queue: z.enum(QUEUE_KINDS).optional(),
  prefetch: z.boolean().optional(),
  learnWorkingSets: z.boolean().optional(),
  anticipate: z.boolean().optional(),
});

export type LockSpec = z.infer<typeof lockSpecSchema>;

const exactly = (ms: number | undefined): string | undefined =>
  ms === undefined ? undefined : ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`;

export function specOf({ quantumMs, autoQuantum, graceMs, ...rest }: Partial<LockSettings>): LockSpec {
  return { quantum: autoQuantum ? 'auto' : exactly(quantumMs), grace: exactly(graceMs), ...rest };
}

/** Throws a UserError that names the field. */
export function settingsInSpec(raw: unknown): Partial<LockSettings> {
  const { data, error } = lockSpecSchema.safeParse(raw ?? {});
  if (!data) {
    throw new UserError(
      error.issues.map(({ path, message }) => `${['spec.lock', ...path].join('.')}: ${message}`).join('; '),
    );
  }
  const { quantum, grace, ...rest } = data;
  const read = (key: string, text: string | undefined): number | undefined =>
    text === undefined ? undefined : parseFlag(`spec.lock.${key}`, text, parseDuration);
  const length = quantumSettings(quantum === 'auto' ? quantum : read('quantum', quantum));
  return { ...rest, ...length, graceMs: read('grace', grace) };
}

/** Equal for equal specs, and absent for an empty one. */
export function describeSpec(spec: Record<string, unknown> | undefined): string | undefined {
  const pairs = Object.entries(spec ?? {}).map(([key, value]) => `${key}=${String(value)}`);
  return pairs.sort().join(',') || undefined;
}
