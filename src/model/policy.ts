import { z } from 'zod';
import { parseFraction } from './fraction.js';
import { typedSetting, wholeNumberSetting } from './setting.js';
import { UserError } from './user-error.js';

export const MAX_TENANTS = 256;

function parseMultiple(text: string): number {
  const multiple = Number(text.trim().replace(/x$/i, ''));
  if (multiple >= 1 && Number.isFinite(multiple)) return multiple;
  throw new UserError('is not a multiple of at least 1; write a number such as 4, or 1 to never swap');
}

function parseStrategy(text: string): 'pack' | 'spread' {
  const word = text.trim().toLowerCase();
  if (word === 'pack' || word === 'spread') return word;
  throw new UserError('is not a strategy; write "pack" or "spread"');
}

function parseShortlist(text: string): number {
  if (/^\s*\d+\s*$/.test(text)) return Number(text);
  throw new UserError('is not a number of nodes; write one such as 20, or 0 for no shortlist');
}

/** The policy file. Every limit is per GPU. */
export const policySchema = z.strictObject({
  version: z.literal(1).optional(),
  /** Declared memory as a multiple of the GPU's size. 1 means never swap. */
  maxOversubscription: typedSetting(parseMultiple).default(4),
  maxThrashRisk: typedSetting(parseFraction).default(0.95),
  maxTenantsPerGpu: wholeNumberSetting(MAX_TENANTS).default(10),
  /** The most nodes that filter passes, for a pod with no soft placement preferences. 0 means all that fit. */
  shortlist: typedSetting(parseShortlist).default(0),
  /** Decides between equally safe GPUs. */
  strategy: typedSetting(parseStrategy).default('pack'),
  /** Whether a pod that fits nowhere evicts pods of lower priority. */
  preemption: z.boolean({ error: 'is not a boolean; write true or false' }).default(true),
});

export type Policy = z.infer<typeof policySchema>;

export const DEFAULT_POLICY: Policy = policySchema.parse({});
