import { expect, jest, test } from '@jest/globals';
import { EventQueue, MAX_QUEUED, QUIET_MS } from '../../src/kube/event-queue.js';
import { EventRecorder } from '../../src/kube/events.js';
import { recordPodEvents, LONG_WAIT_MS } from '../../src/node-daemon/cluster/pod-events.js';
import { Metrics } from '../../src/system/metrics.js';
import { waitFor } from '../support/processes.js';

const eventFor = (name, type = 'Normal', reason = 'Reason') => {
  return { pod: { namespace: 'team', name, uid: name }, type, reason, action: 'Action', note: () => 'note' };
};

test('a pod hears of each reason once in the quiet time', () => {
  const queue = new EventQueue();
  expect([
    queue.offer(eventFor('a'), 0),
    queue.offer(eventFor('a'), QUIET_MS - 1),
    queue.offer(eventFor('a', 'Normal', 'Other'), QUIET_MS - 1),
    queue.offer(eventFor('b'), QUIET_MS - 1),
    queue.offer(eventFor('a'), QUIET_MS),
  ]).toEqual(['queued', 'repeated', 'queued', 'queued', 'queued']);
});

test('a burst of placements is cut short, and a warning goes ahead of it', () => {
  const queue = new EventQueue();
  for (let index = 0; index < MAX_QUEUED; index++) queue.offer(eventFor(`p${index}`), 0);
  expect(queue.offer(eventFor('late'), 0)).toBe('dropped');
  queue.offer(eventFor('troubled', 'Warning'), 0);
  expect([queue.take().pod.name, queue.take().pod.name]).toEqual(['troubled', 'p0']);
  expect(queue.offer(eventFor('late'), 0)).toBe('queued');
});

test('recording sends nothing itself, one request is under way at most, and failures are counted and logged once', async () => {
  const [rejections, log, metrics] = [[], { warn: jest.fn() }, new Metrics()];
  const client = { request: () => new Promise((_resolve, reject) => rejections.push(reject)) };
  const recorder = new EventRecorder({ client, component: 'extender', log, metrics });
  for (let index = 0; index < MAX_QUEUED + 7; index++) recorder.record(eventFor(`p${index}`));
  expect(rejections).toHaveLength(0);
  for (const count of [1, 2]) {
    await waitFor(() => rejections.length >= count);
    expect(rejections).toHaveLength(count);
    rejections.at(-1)(new Error('forbidden'));
  }
  await waitFor(async () => (await metrics.scrape()).includes('{result="failed"} 2\n'));
  recorder.stop();
  expect(await metrics.scrape()).toContain('{result="dropped"} 7\n');
  expect(log.warn.mock.calls).toEqual([[{ pod: 'team/p0', cause: 'forbidden' }, 'could not record an Event']]);
});

test('only a long wait is announced, and no timer outlives the waiting', () => {
  jest.useFakeTimers({ now: 0 });
  const footprints = new Map([['gpu', {}]]);
  const [early, late] = ['early', 'late'].map((name) => ({ id: `pod/${name}`, footprints, waitingSince: undefined }));
  const notes = [];
  let observer;
  const lock = {
    observe: (given) => ((observer = given), () => {}),
    state: () => ({ now: Date.now(), tenants: [early, late] }),
    nameOf: (id) => id.replace('pod', 'team'),
  };
  try {
    recordPodEvents(lock, ({ pod, note }) => notes.push(`${pod.name}: ${note()}`));
    expect(jest.getTimerCount()).toBe(0);
    for (const tenant of [early, late]) {
      tenant.waitingSince = Date.now();
      observer.asked();
      jest.advanceTimersByTime(LONG_WAIT_MS / 4);
    }
    early.waitingSince = undefined;
    jest.advanceTimersByTime(0.75 * LONG_WAIT_MS - 1);
    expect(notes).toEqual([]);
    jest.advanceTimersByTime(1);
    expect(notes).toEqual([
      'late: Has waited 2m for a turn on a GPU that it shares with 1 other tenant; a lower gpubaton.io/max-thrash-risk gets a quieter GPU',
    ]);
    late.waitingSince = undefined;
    jest.advanceTimersByTime(LONG_WAIT_MS);
    expect([notes.length, jest.getTimerCount()]).toEqual([1, 0]);
  } finally {
    jest.useRealTimers();
  }
});
