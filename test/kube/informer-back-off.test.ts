import { setImmediate as settle } from 'node:timers/promises';
import { afterEach, expect, jest, test } from '@jest/globals';
import { pino } from 'pino';

/** Every sleep that was begun. None ends until the test wakes it. */
const sleeps = [];
jest.unstable_mockModule('node:timers/promises', () => ({
  setTimeout: (ms, value) => new Promise((resolve) => sleeps.push({ ms, wake: () => resolve(value) })),
}));
const { startInformer } = await import('../../src/kube/informer.js');

const LIST = { metadata: { resourceVersion: '1' }, items: null };
const refuse = () => Promise.reject(new Error('not now'));
const [LEAST_JITTER, FULL_JITTER] = [0, 1];

let informer;
afterEach(() => {
  informer.stop();
  sleeps.length = 0;
  jest.restoreAllMocks();
});

/** The delays before the first `retries` retries. Fails if the informer tries again while it should be asleep. */
async function delaysOf(retries, { list = async () => LIST, watch }, random = FULL_JITTER) {
  jest.spyOn(Math, 'random').mockReturnValue(random);
  jest.spyOn(performance, 'now').mockReturnValue(0);
  let attempts = 0;
  // An informer that never sleeps is left hanging, so that it fails the test instead of spinning.
  const counted = (answer) => () => (++attempts > 100 ? new Promise(() => {}) : answer(attempts));
  informer = startInformer({
    client: watch ? { request: list, stream: counted(watch) } : { request: counted(list) },
    path: '/api/v1/pods',
    parse: (object) => object,
    onUpsert() {},
    onDelete() {},
    log: pino({ level: 'silent' }),
  });
  for (let retry = 1; retry <= retries; retry++) {
    sleeps.at(-1)?.wake();
    await settle();
    expect({ attempts, sleeps: sleeps.length }).toEqual({ attempts: retry, sleeps: retry });
  }
  return sleeps.map(({ ms }) => ms);
}

test.each([
  ['refuses every list', { list: refuse }],
  ['refuses every watch', { watch: refuse }],
  ['ends every watch at once', { watch: async () => [] }],
])('the delay doubles up to five seconds while the server %s', async (_name, server) => {
  expect(await delaysOf(7, server)).toEqual([200, 400, 800, 1600, 3200, 5000, 5000]);
});

test('jitter takes off at most half of a delay', async () => {
  expect(await delaysOf(3, { watch: refuse }, LEAST_JITTER)).toEqual([100, 200, 400]);
});

test('an event starts the delays afresh', async () => {
  async function* bookmarkThenReset() {
    yield { type: 'BOOKMARK', object: { metadata: { resourceVersion: '2' } } };
    throw new Error('connection reset');
  }
  const watch = async (attempt) => (attempt === 3 ? bookmarkThenReset() : refuse());
  expect(await delaysOf(4, { watch })).toEqual([200, 400, 200, 400]);
});
