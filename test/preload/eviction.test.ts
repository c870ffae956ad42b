import { describe, expect, test } from '@jest/globals';
import { FakeDaemon, until } from './support/fake-daemon.js';
import { EXPORTABLE, MappedTenant, POSIX_FD } from './support/mapped-tenant.js';
import { chanceToMisbehave, GiB, MiB, OUT, OUT_OF_MEMORY } from './support/puppet.js';

const INVALID_VALUE = 1;
const NOT_SUPPORTED = 801;
const WAITING =
  'waiting for room: swapped-out memory cannot return while memory that cannot move fills the GPU ' +
  '(gpubaton top shows who has it)';
const NO_RETURN =
  'out of memory: swapped-out memory cannot return, because memory that cannot move fills the GPU; work fails until ' +
  'there is room, and no data is lost (gpubaton top shows who has it)';

const onGpu = async ({ gpus }) => (await gpus.gpu()).unswappableBytes;

describe('an eviction', () => {
  test('moves only the pieces that it must, and the next work brings them back', async () => {
    const tenant = await MappedTenant.start();
    const memory = await tenant.fill(2 * GiB);
    const before = await onGpu(tenant);
    expect(await tenant.evict(2 * GiB - 100 * MiB)).toBeUndefined();
    expect(tenant.totals()).toMatchObject({ fixed: 0, mapped: 2 * GiB, evicted: 128 * MiB });
    expect(await onGpu(tenant)).toBe(before - 128 * MiB);
    await tenant.expectIntact(memory);
    await tenant.reports({ evicted: 0 });
    expect(await onGpu(tenant)).toBe(before);
  });

  test('reaches memory that was created before the daemon first answered', async () => {
    const tenant = await MappedTenant.start({ context: false });
    await tenant.daemon.stop();
    await tenant.enterContext();
    await tenant.create(GiB);
    await tenant.daemon.start();
    await tenant.daemon.hears('report');
    expect(await tenant.requestEviction(0)).toBeUndefined();
    expect(tenant.totals()).toMatchObject({ fixed: 0, evicted: GiB });
  });

  test('is refused during a turn', async () => {
    const tenant = await MappedTenant.start();
    await tenant.fill(GiB);
    expect(await tenant.requestEviction(0)).toBe('busy');
    expect(tenant.totals().evicted).toBe(0);
  });

  test('copies nothing of memory that was never accessible', async () => {
    const tenant = await MappedTenant.start();
    await tenant.map(await tenant.create(GiB), GiB, 0);
    expect(await tenant.evict()).toBeUndefined();
    expect(tenant.totals().evicted).toBe(GiB);
    expect((await tenant.gpus.gpu()).copiedToHostBytes).toBe(0);
  });

  test('keeps memory that has outlived its context', async () => {
    const tenant = await MappedTenant.start();
    const memory = await tenant.fill(GiB);
    await tenant.endTurn();
    await tenant.app.ok('cuDevicePrimaryCtxRelease_v2', 0);
    expect(await tenant.requestEviction(0)).toBeUndefined();
    expect((await tenant.gpus.gpu()).contexts).toBe(0);
    await tenant.enterContext();
    await tenant.expectIntact(memory);
  });
});

test('evicted memory is described and freed without a turn', async () => {
  const tenant = await MappedTenant.start();
  const { app, daemon } = tenant;
  const { handle, address, bytes } = await tenant.fill(GiB);
  const inside = address + bytes - MiB;
  const describeIt = async () => [
    ...(await Promise.all(
      [2, 3, 4, 7, 8, 9, 11, 12, 13, 16, 18, 19].map((attribute) =>
        app.call('cuPointerGetAttribute', OUT, attribute, inside),
      ),
    )),
    await app.call('cuMemGetAddressRange_v2', OUT, OUT, inside),
    await app.call('cuMemGetAccess', OUT, [1], inside),
  ];
  const resident = await describeIt();
  expect(resident.slice(-4)).toEqual([
    [0, bytes],
    [0, address],
    [0, address, bytes],
    [0, 3],
  ]);
  await tenant.evict();
  const acquires = daemon.heard('acquire').length;
  expect(await describeIt()).toEqual(resident);
  expect(await tenant.handleFrom('cuMemRetainAllocationHandle', inside)).toBe(handle);
  expect(await app.call('cuMemAddressFree', address, bytes)).toEqual([INVALID_VALUE]);
  expect(await app.call('cuMemUnmap', address, 64 * MiB)).toEqual([INVALID_VALUE]);

  await app.ok('cuMemUnmap', address, bytes);
  for (const result of [0, 0, INVALID_VALUE]) expect(await app.call('cuMemRelease', handle)).toEqual([result]);
  await tenant.reports({ mapped: 0, evicted: 0 });
  expect(daemon.heard('acquire')).toHaveLength(acquires);
});

describe('when the daemon says that there is no room, the driver is asked only after a grant', () => {
  const noRoom = ({ id }, reply) => reply(`reserved id=${id} ok=1 others=0 room=0`);

  test.each([
    ['mapped memory', {}, ['cuMemCreate', OUT, GiB, EXPORTABLE, 0], { mapped: GiB, evicted: GiB }],
    ['plain memory', { GPUBATON_SWAP: '0' }, ['cuMemAlloc_v2', OUT, GiB], { fixed: GiB }],
    ['the first context', {}, ['cuDevicePrimaryCtxRetain', OUT, 0], { contexts: 1 }],
  ])('for %s', async (what, env, call, announced) => {
    const tenant = await MappedTenant.start({ env, context: what !== 'the first context' });
    Object.assign(tenant.daemon.on, { reserve: noRoom, acquire: undefined });
    const before = await onGpu(tenant);
    const answer = tenant.app.callOn(1, ...call);
    await tenant.daemon.hears('acquire');
    await chanceToMisbehave();
    expect(tenant.totals()).toMatchObject(announced);
    expect(await onGpu(tenant)).toBe(before);

    tenant.daemon.send(tenant.daemon.nextGrant());
    expect((await answer)[0]).toBe(0);
    expect(await onGpu(tenant)).toBeGreaterThan(before);
    await tenant.reports({ ...announced, evicted: 0 });
  });
});

describe('a restore', () => {
  async function crowdedOut(env = {}) {
    const tenant = await MappedTenant.start({ env });
    const memory = await tenant.fill(2 * GiB);
    await tenant.evict();
    const neighbour = await MappedTenant.start({ gpus: tenant.gpus });
    return { tenant, memory, neighbour, crowding: await neighbour.create(2 * GiB) };
  }

  test('that finds no room takes none, gives the turn back, and waits', async () => {
    const { tenant, memory, neighbour, crowding } = await crowdedOut();
    const before = await onGpu(tenant);
    tenant.daemon.on.release = () => (tenant.daemon.on.acquire = undefined);
    const read = tenant.app.callOn(1, 'cuMemcpyDtoH_v2', OUT, memory.address, 4);
    await tenant.app.warns(WAITING);
    await tenant.daemon.hears('acquire', 3);
    expect(await onGpu(tenant)).toBe(before);
    expect(tenant.totals().evicted).toBe(2 * GiB);

    await neighbour.app.ok('cuMemRelease', crowding);
    tenant.daemon.send(tenant.daemon.nextGrant());
    expect(await read).toEqual([0, 1]);
  });

  test('that has waited long enough fails the work with one line, and loses nothing', async () => {
    const { tenant, memory, neighbour, crowding } = await crowdedOut({ GPUBATON_RESTORE_WAIT_MS: '0' });
    expect(await tenant.app.call('cuMemsetD32_v2', memory.address, 7, 1)).toEqual([OUT_OF_MEMORY]);
    expect(await tenant.app.call('cuStreamBeginCapture_v2', 2, 0)).toEqual([OUT_OF_MEMORY]);
    await tenant.app.warns(NO_RETURN);
    await neighbour.app.ok('cuMemRelease', crowding);
    await tenant.expectIntact(memory);
  });

  test('that fails after the application has freed and allocated again gets a line of its own', async () => {
    const { tenant, memory, neighbour, crowding } = await crowdedOut({ GPUBATON_RESTORE_WAIT_MS: '0' });
    expect(await tenant.app.call('cuMemsetD32_v2', memory.address, 7, 1)).toEqual([OUT_OF_MEMORY]);
    await tenant.app.warns(NO_RETURN);
    await tenant.app.ok('cuMemUnmap', memory.address, memory.bytes);
    await tenant.app.ok('cuMemRelease', memory.handle);
    await neighbour.app.ok('cuMemRelease', crowding);
    const { address } = await tenant.fill(2 * GiB);
    await tenant.evict();
    await neighbour.create(2 * GiB);
    expect(await tenant.app.call('cuMemsetD32_v2', address, 7, 1)).toEqual([OUT_OF_MEMORY]);
    await tenant.app.warns(NO_RETURN);
  });

  test('needs no daemon', async () => {
    const tenant = await MappedTenant.start({ env: { GPUBATON_DAEMON_WAIT_MS: '50' } });
    const memory = await tenant.fill(GiB);
    await tenant.evict();
    await tenant.daemon.stop();
    await tenant.expectIntact(memory);
    expect(tenant.app.process.stderr).toMatch(/^gpubaton: no daemon at .* running unscheduled until it is back\n$/);
    tenant.app.expectedStderr = tenant.app.process.stderr;
  });

  test('works for memory that was made before any daemon had answered', async () => {
    const late = new FakeDaemon();
    const tenant = await MappedTenant.start({ env: { GPUBATON_SOCKET_DIR: late.dir } });
    await tenant.create(GiB);
    late.on.hello = tenant.daemon.on.hello;
    tenant.daemon = await late.start();
    await late.hears('report');
    expect(tenant.totals()).toMatchObject({ fixed: 0, mapped: GiB });
    expect(await tenant.evict()).toBeUndefined();
    expect(tenant.totals().evicted).toBe(GiB);
  });

  test('works under a daemon that does not evict, which is told that the memory is fixed', async () => {
    const tenant = await MappedTenant.start();
    const memory = await tenant.fill(GiB);
    await tenant.evict();
    await tenant.daemon.stop();
    const older = Object.assign(new FakeDaemon(), { dir: tenant.daemon.dir });
    await older.start();
    await until(() => older.totals(tenant.uuid) === `managed=0 fixed=${GiB} contexts=1`);
    await tenant.expectIntact(memory);
  });
});

test('without eviction, a refused allocation gets one line', async () => {
  const { app, gpus } = await MappedTenant.start({ on: { hello: (_fields, reply) => reply('welcome version=1') } });
  await (await MappedTenant.start({ gpus })).create(2 * GiB);
  for (const bytes of [2 * GiB, 1.5 * GiB])
    expect(await app.call('cuMemCreate', OUT, bytes, EXPORTABLE, 0)).toEqual([OUT_OF_MEMORY, 0]);
  await app.warns(
    'out of memory on GPU 0: the driver has no room for 2 GiB more, because memory that cannot be swapped fills ' +
      'the GPU (gpubaton top shows who has it)',
  );
});

describe('exported memory', () => {
  test.each([
    ['resident', GiB],
    ['partly evicted', GiB / 2],
    ['evicted', 0],
  ])('that was %s is whole for its importer, and stays put', async (_state, resident) => {
    const tenant = await MappedTenant.start();
    const memory = await tenant.fill(GiB);
    if (resident < GiB) await tenant.evict(resident);
    const descriptor = await tenant.app.ok('cuMemExportToShareableHandle', OUT, memory.handle, POSIX_FD, 0);
    await tenant.reports({ fixed: GiB, mapped: 0, evicted: 0 });

    const imported = await tenant.handleFrom('cuMemImportFromShareableHandle', descriptor, POSIX_FD);
    const address = await tenant.map(imported, GiB);
    const before = await onGpu(tenant);
    await tenant.evict();
    expect(await onGpu(tenant)).toBe(before);
    await tenant.expectIntact(memory);
    await tenant.expectIntact({ address, bytes: GiB });
  });

  test('is counted for its importer once the exporter has let go', async () => {
    const tenant = await MappedTenant.start();
    const handle = await tenant.create(GiB);
    const descriptor = await tenant.app.ok('cuMemExportToShareableHandle', OUT, handle, POSIX_FD, 0);
    await tenant.app.ok('cuMemRelease', handle);
    await tenant.map(await tenant.handleFrom('cuMemImportFromShareableHandle', descriptor, POSIX_FD), GiB);
    await tenant.reports({ fixed: 0, mapped: 0, imported: GiB });
  });

  test('in pieces cannot be joined during a capture, which goes on', async () => {
    const tenant = await MappedTenant.start();
    const { app } = tenant;
    const { handle } = await tenant.fill(GiB);
    const stream = await app.ok('cuStreamCreate', OUT, 1);
    await app.ok('cuStreamBeginCapture_v2', stream, 0);
    expect(await app.call('cuMemExportToShareableHandle', OUT, handle, POSIX_FD, 0)).toEqual([NOT_SUPPORTED, 0]);
    await app.warns(
      'a large allocation cannot be shared for the first time while a stream is capturing or work does not end; ' +
        'set gpubaton.io/swap: "false" on the pod, or GPUBATON_SWAP=0',
    );
    await app.ok('cuMemExportToShareableHandle', OUT, await tenant.create(GiB), POSIX_FD, 0);
    await app.ok('cuStreamEndCapture', stream, OUT);
  });
});
