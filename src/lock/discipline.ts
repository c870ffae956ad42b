import type { Quanta } from './quantum.js';
import type { Terms, Turn, Wait } from './tenant.js';

/** Who goes next and for how long, at one moment. Nobody starves as long as every wait gets to the front and stays. */
export interface Discipline {
  /** Gets the waits in order of arrival. Also says when time alone will next change its mind. */
  order(waits: readonly Wait[]): { queue: readonly Wait[]; until: number };
  /** How long after its start a turn gives way to this wait. */
  lengthOf(turn: Turn, wait: Wait): number;
  termsFor(wait: Wait): Terms;
  /** What the turn has used of its quantum, if it may have the rest after giving way to this wait. */
  carriedOver(turn: Turn, wait: Wait): number | undefined;
}

export function firstComeFirstServed(quanta: Quanta): Discipline {
  return {
    order: (queue) => ({ queue, until: Infinity }),
    lengthOf: ({ tenant }) => quanta.of(tenant),
    termsFor: () => ({ kind: 'long', usedMs: 0 }),
    carriedOver: () => undefined,
  };
}
