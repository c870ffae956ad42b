// Seeded faults on a node: the real library and daemon, on a simulated GPU that counts overlaps for itself.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { pick } from '../../src/tools/simulate/random.js';
import { runTogether } from '../../src/tools/workload/workload.js';
import { BRIEF, CORRECT, ENDLESS, LARGE, startNode } from '../end-to-end/node.js';
import { waitFor } from '../support/processes.js';
import { randomFor, SEED } from '../support/seed.js';

/** A grace period that load cannot use up, so that no overlap is excused. */
const NEVER_MS = 3_600_000;
const TIMEOUT_MS = 180_000;
/** It takes turns until it is killed. */
const TIRELESS = { ...LARGE, steps: 1_000_000 };

async function startBusyNode() {
  const node = await startNode({ quantum: '100ms' });
  await node.daemon.control.configure({ graceMs: NEVER_MS });
  return node;
}

/** It does not wait for the job to be ready, so that a fault can strike while it connects or allocates. */
function launch(node, options) {
  const job = node.job(options);
  job.begin();
  return job;
}

async function kill(job) {
  job.child.kill('SIGKILL');
  await expect(job.result).rejects.toThrow(/^the workload ended with SIGKILL: $/);
}

const results = (jobs) => Promise.all(jobs.map(({ result }) => result));
const history = async (node) => (await node.daemon.control.status()).history;

/** Whoever is left gets another whole turn, and the daemon remembers nobody else. */
async function expectAllServed(node, jobs) {
  const { now } = await node.daemon.control.status();
  const pids = jobs.map(({ child }) => child.pid);
  await waitFor(async () => {
    const { history, gpus } = await node.daemon.control.status();
    expect(gpus[0].tenants.map(({ pid }) => pid).sort()).toEqual(pids.toSorted());
    return pids.every((pid) => history.some((turn) => turn.pid === pid && turn.start > now));
  });
}

describe(`SEED=${SEED}`, () => {
  test('the simulated GPU does count an overlap when the lock is off', async () => {
    const node = await startNode();
    await node.daemon.control.configure({ antiThrash: 'off' });
    for (let n = 0; n < 2; n++) launch(node, { ...TIRELESS, memory: GiB });
    await waitFor(async () => (await node.overlaps())[0] > 0);
  });

  test(
    'clients are killed, or stopped and continued, at any moment',
    async () => {
      const random = randomFor('clients');
      const node = await startBusyNode();
      const survivor = launch(node, LARGE);
      const jobs = Array.from({ length: 3 }, () => launch(node, { ...TIRELESS, pauseMs: pick([0, 2000], random) }));
      const killedAHolder = async () =>
        (await history(node)).some(({ why, pid }) => why === 'disconnected' && pid !== survivor.child.pid);
      for (let round = 0; round < 40 || !(await killedAHolder()); round++) {
        await sleep(random() ** 2 * 400);
        const index = Math.floor(random() * jobs.length);
        const fault = pick(['kill', 'stop', 'stop, then kill'], random);
        if (fault !== 'kill') {
          jobs[index].child.kill('SIGSTOP');
          await sleep(random() * 200);
        }
        if (fault === 'stop') {
          jobs[index].child.kill('SIGCONT');
        } else {
          await kill(jobs[index]);
          expect(await node.overlaps()).toEqual([0]);
          jobs[index] = launch(node, { ...TIRELESS, pauseMs: pick([0, 2000], random) });
        }
      }
      expect(await survivor.result).toMatchObject(CORRECT);
      await expectAllServed(node, jobs);
      expect(await node.overlaps()).toEqual([0]);
    },
    TIMEOUT_MS,
  );

  test(
    'a client stays stopped: it is revoked after the grace period, and takes turns again once continued',
    async () => {
      const random = randomFor('stopped');
      const node = await startBusyNode();
      const jobs = [launch(node, TIRELESS), launch(node, TIRELESS)];
      const revocations = async () => (await history(node)).filter(({ why }) => why === 'revoked');
      for (let round = 0; round < 3 || (await revocations()).length === 0; round++) {
        await expectAllServed(node, jobs);
        await sleep(random() * 300);
        const victim = pick(jobs, random);
        victim.child.kill('SIGSTOP');
        await node.daemon.control.configure({ graceMs: 500 });
        expect(await launch(node, BRIEF).result).toMatchObject(CORRECT);
        await node.daemon.control.configure({ graceMs: NEVER_MS });
        victim.child.kill('SIGCONT');

        // Work from a revoked turn may overlap. It has drained by the end of the next turn.
        await expectAllServed(node, jobs);
        const excused = await node.overlaps();
        await expectAllServed(node, jobs);
        expect(await node.overlaps()).toEqual(excused);
      }
      const turns = await history(node);
      expect(turns.filter(({ start }, index) => start < turns[index - 1]?.end)).toEqual([]);
      // Each strike in a row halves the grace period, down to a sixteenth.
      expect((await revocations()).filter(({ start, end }) => end - start < 500 / 16 - 1)).toEqual([]);
    },
    TIMEOUT_MS,
  );

  test(
    'the daemon is killed again and again while the lock changes hands',
    async () => {
      const random = randomFor('daemon');
      const node = await startNode({ quantum: '100ms' });
      const jobs = [launch(node, TIRELESS), launch(node, TIRELESS)];
      const latecomers = [];
      for (let round = 0; round < 5; round++) {
        await node.reaches(pick(jobs, random), 'holding');
        await sleep(random() * 300);
        await node.daemon.stop('SIGKILL');
        latecomers.push(launch(node, BRIEF));
        await node.startDaemon();
      }
      expect(await results(latecomers)).toMatchObject(latecomers.map(() => CORRECT));
      await expectAllServed(node, jobs);
      expect(await node.overlaps()).toEqual([0]);
      await Promise.all(jobs.map(kill));
    },
    TIMEOUT_MS,
  );

  test('the daemon is killed while the lock is held, and stays away: the waiter goes on with one warning', async () => {
    const node = await startNode();
    const holder = launch(node, ENDLESS);
    await node.reaches(holder, 'holding');
    const waiter = node.job(BRIEF, { GPUBATON_DAEMON_WAIT_MS: '1000' });
    const result = runTogether([waiter]);
    await node.reaches(waiter, 'waiting');
    await node.daemon.stop('SIGKILL');
    await kill(holder);
    const [{ outcome, stderr }] = await result;
    expect([outcome, stderr.match(/running unscheduled/g).length]).toEqual(['ok', 1]);
  });
});
