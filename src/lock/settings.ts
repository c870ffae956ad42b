import { formatDuration } from '../model/duration.js';

export const ANTI_THRASH_MODES = ['auto', 'on', 'off'] as const;
export type AntiThrashMode = (typeof ANTI_THRASH_MODES)[number];

export const QUEUE_KINDS = ['feedback', 'fifo'] as const;
export type QueueKind = (typeof QUEUE_KINDS)[number];

export interface LockSettings {
  antiThrash: AntiThrashMode;
  queue: QueueKind;
  /** How long a busy holder may keep a waiter out. */
  quantumMs: number;
  /** The quantum grows from `quantumMs` with the measured cost of a switch. */
  autoQuantum: boolean;
  /** How long a holder has to answer a yield. */
  graceMs: number;
  /** False if tenants that fit run together whatever their priorities. */
  priorityFirst?: boolean;
  prefetch: boolean;
  learnWorkingSets: boolean;
  /** An idle holder may keep its turn over a short gap, unless this is false. */
  anticipate?: boolean;
}

export const DEFAULT_SETTINGS: LockSettings = {
  antiThrash: 'auto',
  queue: 'feedback',
  quantumMs: 30_000,
  autoQuantum: true,
  graceMs: 10_000,
  prefetch: true,
  learnWorkingSets: true,
};

export const quantumSettings = (quantum: number | 'auto' | undefined): Partial<LockSettings> =>
  quantum === 'auto' ? { quantumMs: DEFAULT_SETTINGS.quantumMs, autoQuantum: true } : { quantumMs: quantum };

/** Setting `quantumMs` turns `autoQuantum` off, unless the same change turns it on. */
export function changeSettings(settings: LockSettings, change: Partial<LockSettings>): LockSettings {
  const given = Object.entries<unknown>(change).filter(([, value]) => value !== undefined);
  const autoQuantum = settings.autoQuantum && change.quantumMs === undefined;
  return { ...settings, autoQuantum, ...Object.fromEntries(given) };
}

export function formatSettings(settings: LockSettings): string {
  const { antiThrash, queue, quantumMs, autoQuantum, graceMs, prefetch, learnWorkingSets } = settings;
  const parts = [
    `anti-thrash ${antiThrash}`,
    `quantum ${formatDuration(quantumMs)}${autoQuantum ? ' or more' : ''}`,
    `grace ${formatDuration(graceMs)}`,
    `queue ${queue}`,
    ...(settings.priorityFirst === false ? ['no priority among tenants that fit'] : []),
    ...(prefetch ? [] : ['no prefetch']),
    ...(learnWorkingSets ? [] : ['no learnt working sets']),
    ...(settings.anticipate === false ? ['no anticipation'] : []),
  ];
  return `${parts.join(', ')}\n`;
}
