import type { Quanta } from './quantum.js';
import type { TurnTerms, Turn, Wait } from './tenant.js';

/** A queueing discipline. To avoid starvation, it must move every wait to the front in time and keep it there. */
export interface Discipline {
  /** Sorts the waits, which come in order of arrival. The order holds until the time `until` or the next event. */
  order(waits: readonly Wait[]): { queue: readonly Wait[]; until: number };
  /** How long the turn may run, from its start, before this wait may preempt it. */
  lengthOf(turn: Turn, wait: Wait): number;
  /** The kind of turn that this wait gets if it is granted now. */
  termsFor(wait: Wait): TurnTerms;
  /** The quantum that the turn has used, if its tenant may have the rest after this wait preempts it. */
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
