import { describe, expect, test } from '@jest/globals';
import { run } from '../support/processes.js';
import { compile } from './support/build.js';
import { until } from './support/fake-daemon.js';
import { chanceToMisbehave, GPU0, GPU1, OUT, setUp } from './support/puppet.js';

/** A holder whose one launch is still running. */
async function busyHolder(options = {}) {
  const { app, daemon } = await setUp({ threads: 3, ...options });
  await app.call('driver_hold_syncs', 1);
  await app.launch();
  daemon.on.acquire = undefined;
  return { app, daemon };
}

describe('turns', () => {
  test('a holder reports how much work has finished since its grant', async () => {
    const { app, daemon } = await setUp();
    let launches = 0;
    await until(async () => {
      await app.launch();
      launches++;
      await chanceToMisbehave();
      return daemon.heard('progress').length > 0;
    });
    const [, work] = /^progress turn=1 work=(\d+)$/.exec(daemon.heard('progress')[0]);
    expect(Number(work)).toBeGreaterThan(0);
    expect(Number(work)).toBeLessThanOrEqual(launches);
  });

  test('a yield drains every context of every GPU before the release', async () => {
    const { app, daemon } = await setUp();
    await app.ok('cuCtxCreate_v2', OUT, 0, 1);
    // One that no hook saw being made.
    await app.ok('cuCtxSetCurrent', 0x900);
    await app.call('driver_hold_syncs', 1);
    await app.launch();
    daemon.send('yield turn=1');
    await app.sees('sync');
    await chanceToMisbehave();
    expect(daemon.heard('release')).toEqual([]);
    await app.call('driver_hold_syncs', 0);
    await daemon.hears('release');
    await app.sees('synced', 3);
    expect(app.events('synced').sort()).toEqual(['synced 100', 'synced 201', 'synced 900']);
    expect(daemon.heard('release')).toEqual(['release turn=1']);
  });

  test('work waits during a drain, and a new grant lets it go while the drain is still stuck', async () => {
    const { app, daemon } = await busyHolder();
    daemon.send('yield turn=1');
    await app.sees('sync');
    await until(async () => {
      void app.launch(1);
      await chanceToMisbehave();
      return daemon.heard('acquire').length === 2;
    });
    const before = app.events('cuLaunch').length;
    daemon.send(daemon.nextGrant());
    await app.sees('cuLaunch', before + 1);
    await app.call('driver_hold_syncs', 0);
    await chanceToMisbehave();
    expect(daemon.heard('release')).toEqual([]);
  });

  test('a step lets no more than its calls through, and ends by itself if they do not come', async () => {
    const { app, daemon } = await setUp({ on: { acquire: undefined } });
    const flood = app.launch(0, 10);
    await daemon.hears('acquire');
    daemon.send('grant turn=1 idle=3600000 calls=3');
    await daemon.hears('release');
    await daemon.hears('acquire', 2);
    await app.sees('cuLaunch');
    expect(app.events('cuLaunch').length).toBeLessThanOrEqual(3);

    let turn = 1;
    const step = () => `grant turn=${++turn} idle=3600000 calls=100`;
    daemon.on.acquire = (_fields, reply) => reply(step());
    daemon.send(step());
    expect(await flood).toEqual([0]);
    await until(() => daemon.heard('release').at(-1) === `release turn=${turn}`);
  });

  test('an idle holder releases by itself, but not while its work runs', async () => {
    const { app, daemon } = await busyHolder({ on: { acquire: (_fields, reply) => reply('grant turn=7 idle=5') } });
    await app.sees('sync');
    await chanceToMisbehave();
    expect(daemon.heard('release')).toEqual([]);
    await app.call('driver_hold_syncs', 0);
    await daemon.hears('release');
    expect(daemon.heard('release')).toEqual(['release turn=7']);
  });

  test('stale yields, unknown verbs and fields, and split lines do no harm', async () => {
    const { app, daemon } = await setUp({ on: { acquire: undefined } });
    const launched = app.launch();
    await daemon.hears('acquire');
    daemon.sockets[0].write('news turn=1\n\ngrant turn=x\ngrant weight=3 tu');
    await chanceToMisbehave();
    daemon.send('rn=5 idle=3600000', 'yield turn=4', 'yield', 'reserved id=9 ok=1 others=0');
    await launched;
    await chanceToMisbehave();
    await app.launch();
    expect(daemon.lines.slice(2)).toEqual(['acquire']);
  });

  test('a context does not end under our sync', async () => {
    const { app, daemon } = await busyHolder();
    const context = await app.ok('cuCtxCreate_v2', OUT, 0, 0);
    daemon.send('yield turn=1');
    await app.sees('sync');
    const destroyed = app.callOn(1, 'cuCtxDestroy_v2', context);
    await chanceToMisbehave();
    await app.call('driver_hold_syncs', 0);
    expect(await destroyed).toEqual([0]);
  });

  test('threads that launch, capture and allocate stay right under constant preemption', async () => {
    let turn = 0;
    const acquire = (_fields, reply) => reply(`grant turn=${++turn} idle=1\nyield turn=${turn}`);
    const { app, daemon } = await setUp({ env: { DRIVER_QUIET: '1' }, on: { acquire } });
    const results = await Promise.all([0, 1, 2, 3].map((thread) => app.callOn(thread, 'churn', 3 + thread, 15)));
    expect(results).toEqual([[0], [0], [0], [0]]);
    await until(() => daemon.totals(GPU0) === 'managed=0 fixed=0 contexts=1');
    await until(() => daemon.totals(GPU1) === 'managed=0 fixed=0 contexts=0');
    await until(() => daemon.heard('release').at(-1) === `release turn=${turn}`);
  });
});

// The recording driver complains on standard error, which fails the test, if a sync and a capture overlap.
describe('stream capture', () => {
  test('neither a yield nor a long queue causes a sync until it ends', async () => {
    const { app, daemon } = await setUp();
    await app.ok('cuStreamBeginCapture_v2', 3, 0);
    daemon.send('yield turn=1');
    await chanceToMisbehave();
    await app.launch(0, 200);
    expect(await app.call('cuStreamBeginCapture_v2', 3, 0)).toEqual([401]);
    expect(await app.callOn(1, 'cuStreamEndCapture', 3, OUT)).toEqual([908, 0]);
    await chanceToMisbehave();
    expect(daemon.heard('release')).toEqual([]);
    await app.ok('cuStreamEndCapture', 3, OUT);
    await daemon.hears('release');
  });

  test.each([
    ['ends in failure', ['driver_fail_next', 901], ['cuStreamEndCapture', 3, OUT]],
    ['loses its stream', ['getpid'], ['cuStreamDestroy_v2', 3]],
  ])('one that %s no longer holds the lock', async (_title, first, second) => {
    const { app, daemon } = await setUp();
    await app.ok('cuStreamBeginCapture_v2', 3, 0);
    daemon.send('yield turn=1');
    await app.call(...first);
    await app.call(...second);
    await daemon.hears('release');
    expect(daemon.heard('release')).toEqual(['release turn=1']);
  });

  test('it does not begin in the middle of our sync', async () => {
    const { app } = await busyHolder();
    await app.sees('sync');
    const begun = app.callOn(1, 'cuStreamBeginCapture_v2', 3, 0);
    await chanceToMisbehave();
    await app.call('driver_hold_syncs', 0);
    expect(await begun).toEqual([0]);
  });

  test("after a yield, another thread's capture waits for the next turn", async () => {
    const { app, daemon } = await setUp({ threads: 2 });
    await app.ok('cuStreamBeginCapture_v2', 3, 0);
    daemon.on.acquire = undefined;
    daemon.send('yield turn=1');
    // The answer to this comes after the yield.
    await app.ok('cuMemAllocAsync', OUT, 1, 5);
    const begun = app.callOn(1, 'cuStreamBeginCapture_v2', 4, 0);
    await daemon.hears('acquire', 2);
    await app.ok('cuStreamEndCapture', 3, OUT);
    await daemon.hears('release');
    daemon.send(daemon.nextGrant());
    expect(await begun).toEqual([0]);
  });
});

describe('queued work', () => {
  test('only a few launches pass a sync that has not ended', async () => {
    const { app } = await busyHolder();
    const flood = app.launch(1, 5000);
    await app.sees('sync');
    await chanceToMisbehave();
    expect(app.events('cuLaunch').length).toBeLessThan(100);
    await app.call('driver_hold_syncs', 0);
    expect(await flood).toEqual([0]);
  });

  test('with two contexts, the wait for each lets one more launch go', async () => {
    const { app } = await setUp({ threads: 2 });
    await app.ok('cuCtxCreate_v2', OUT, 0, 1);
    await app.call('driver_hold_syncs', 1);
    const flood = app.launch(1, 100);
    // Two windows of two, and that one. Running out of patience would make it eight at once.
    await app.sees('cuLaunch', 5);
    await chanceToMisbehave();
    expect(app.events('cuLaunch')).toHaveLength(5);
    await app.call('driver_hold_syncs', 0);
    expect(await flood).toEqual([0]);
  });

  async function model(...args) {
    const { code, stdout, stderr } = await run(compile('pace_model', ['pace_model.c']), args.map(String));
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    const [launches, ms, stalls] = stdout.split(' ').map(Number);
    return { launches, ms, stalls };
  }

  test.each([1, 10, 100, 500])('launches of %i ms settle at a queue of one second', async (cost) =>
    expect((await model(cost)).ms).toBe(1000),
  );

  test.each([3000, 8000])('launches of %i ms settle at a queue of two', async (cost) =>
    expect((await model(cost)).launches).toBe(2),
  );

  test.each([2, 3, 8])('collectives over %i GPUs are never cut in the middle for long', async (gpus) =>
    expect(await model(7, gpus, gpus)).toMatchObject({ stalls: 0 }),
  );

  test('launches that wait for later ones are let through, and soon without delay', async () =>
    expect((await model(1, 16)).stalls).toBeLessThanOrEqual(4));
});
