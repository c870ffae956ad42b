import { expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { Tenant } from '../../src/lock/tenant.js';
import { Turns } from '../../src/lock/turns.js';
import { takesColour } from '../../src/tools/terminal/colour.js';
import { parseStatusAddress } from '../../src/system/net/loopback.js';
import { reportTop } from '../../src/tools/top/report.js';
import { windowOn } from '../../src/tools/top/screen.js';
import { formatTop } from '../../src/tools/top/table.js';
import { startInProcess } from '../node-daemon/in-process.js';
import { runCli } from '../support/processes.js';

const tenant = (name, more) => ({
  tenant: name,
  processes: 1,
  managedBytes: 9 * GiB,
  residentBytes: GiB,
  demandBytes: 9 * GiB,
  ...more,
});
const tenants = [
  tenant('a/one', { state: 'holding', heldMs: 6000 }),
  tenant('b/two\x1b[2J', { state: 'waiting', waitedMs: 4500, totalWaitedMs: 90_000 }),
];
const status = {
  now: 100_000,
  gpus: [{ uuid: 'GPU-1', index: 0, model: 'T4', memoryBytes: 16 * GiB, healthy: true, tenants }],
  history: [
    { tenant: 'a/one', gpus: ['GPU-1'], start: 10_000, end: 52_000 },
    { tenant: 'c/gone', gpus: ['GPU-1'], start: 46_000, end: 64_000 },
    { tenant: 'a/one', gpus: ['GPU-2'], start: 70_000, end: 80_000 },
  ],
};

test('top totals each GPU, counts shared time once, and prints names as text', () => {
  expect(formatTop(reportTop([{ node: 'n', status }])).split('\n')).toEqual([
    'NODE   GPU   MODEL   MEMORY   ALLOCATED   HOLDING   WAITING   LONGEST WAIT   LAST MINUTE',
    'n      0     T4      16Gi     20Gi        1         1         4.5s           50%',
    '',
    'NODE   GPU   TENANT      STATE     HELD   WAITED   TOTAL WAIT   LAST MINUTE   ALLOCATED   LIMIT',
    'n      0     a/one       holding   6s     -        -            30%           10Gi        -',
    'n      0     b/two?[2J   waiting   -      4.5s     1.5m         0%            10Gi        -',
    '',
  ]);
  expect(reportTop([{ node: 'n', status }], 'a').nodes[0].gpus).toMatchObject([
    { waiters: 1, tenants: [{ tenant: 'a/one' }] },
  ]);
});

test('the live view scrolls no further than its text', () => {
  expect(windowOn('1\n2\n3\n4\n', 3, 9)).toEqual({
    offset: 2,
    lines: ['3', '4', 'lines 3-4 of 4; arrows and space scroll, q quits'],
  });
  expect(windowOn('1\n', 3, -1)).toEqual({ offset: 0, lines: ['1', 'q quits'] });
});

test('colour is for terminals that want it', () => {
  const cases = [
    [true, {}],
    [undefined, {}],
    [true, { NO_COLOR: '1' }],
    [true, { TERM: 'dumb' }],
  ];
  expect(cases.map(([isTTY, env]) => takesColour({ isTTY }, env))).toEqual([true, false, false, false]);
});

test.each([':8079', '0.0.0.0:8079', '127.0.0.1.example:8079'])('the status is not served on %s', (address) => {
  expect(() => parseStatusAddress(address)).toThrow('can be reached from the network; write 127.0.0.1:8079');
});

test('waits add up across turns', () => {
  const [turns, waiter] = [new Turns(() => {}), new Tenant('a')];
  for (const [since, until] of [
    [0, 40],
    [100, 125],
  ]) {
    turns.waits.set(waiter, { tenant: waiter, since });
    turns.begin(waiter, until);
    turns.grant(waiter, [], until);
  }
  expect(waiter.waitedMs).toBe(65);
});

test('piped, top prints a local daemon once', async () => {
  const { socketDir } = await startInProcess();
  expect(await runCli(['top', '--socket-dir', socketDir])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/ 0 +T4 +16Gi +0 +0 +0 +- +0%\n\nNo tenants\.\n$/),
  });
});
