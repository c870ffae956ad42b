import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { LeaderElector, SYSTEM_CLOCK } from '../../src/kube/leader-election/elector.js';
import { termOf } from '../../src/kube/leader-election/lease.js';

const leaseOf = (holderIdentity) => ({ metadata: { uid: 'lease' }, spec: { holderIdentity } });
const TERM = termOf(leaseOf('us_1'));

let elector;
afterEach(() => elector.stop());

/** The role goes on believing that it leads, so only the API server's answers can depose it. */
function startElector(intervalMs = 600_000) {
  const world = { lease: leaseOf('us_1'), ownTerm: TERM };
  const api = { read: () => Promise.resolve(world.lease) };
  const role = { read: () => undefined, term: () => world.ownTerm };
  elector = new LeaderElector({ api, role, intervalMs, onRound: () => undefined, log: pino({ enabled: false }) });
  return world;
}

test('an answer vouches for what was seen before it was asked for, and for nothing later', async () => {
  const world = startElector();
  const before = SYSTEM_CLOCK.now();
  await sleep(2);
  const answer = elector.confirm(TERM, before);
  const whileAsking = SYSTEM_CLOCK.now();
  expect(await answer).toBe(true);

  world.lease = leaseOf('them_1');
  expect(await elector.confirm(TERM, before)).toBe(true);
  expect(await elector.confirm(TERM, whileAsking)).toBe(false);
  expect(await elector.confirm(TERM, before)).toBe(false);
});

test.each([
  ['no time is given', 600_000, undefined],
  ['the last answer is older than one interval', 5, 0],
])('asks again if %s', async (_name, intervalMs, since) => {
  const world = startElector(intervalMs);
  expect(await elector.confirm(TERM, since)).toBe(true);
  world.lease = undefined;
  await sleep(20);
  expect(await elector.confirm(TERM, since)).toBe(false);
});

test('an answer does not outlast the term by the local clock', async () => {
  const world = startElector();
  expect(await elector.confirm(TERM, 0)).toBe(true);
  world.ownTerm = undefined;
  expect(await elector.confirm(TERM, 0)).toBe(false);
});
