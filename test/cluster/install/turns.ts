import { expect } from '@jest/globals';
import { waitFor } from '../../support/processes.js';
import { PATIENCE } from './pods.js';

/** The finished turns of these tenants, in the order that they began. */
export const turnsOf = ({ history }, tenants) =>
  history.filter(({ tenant }) => tenants.includes(tenant)).sort((a, b) => a.start - b.start);

/** Those that began before the one before them had ended. */
export const overlapping = (turns) => turns.filter((turn, index) => index > 0 && turn.start < turns[index - 1].end);

/** How often the lock went from one tenant to another. */
export const handovers = (turns) =>
  turns.filter((turn, index) => index > 0 && turn.tenant !== turns[index - 1].tenant).length;

/** Waits for two more handovers among these pods of the namespace `default`, and checks that no turns overlap. */
export async function expectTakingTurns(gpubaton, names) {
  const { now } = await gpubaton.status();
  const tenants = names.map((name) => `default/${name}`);
  const turns = await waitFor(async () => {
    const turns = turnsOf(await gpubaton.status(), tenants);
    return handovers(turns.filter(({ end }) => end > now)) >= 2 && turns;
  }, PATIENCE);
  expect(overlapping(turns)).toEqual([]);
}
