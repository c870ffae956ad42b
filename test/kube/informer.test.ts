import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { connect } from '../../src/kube/client.js';
import { startInformer } from '../../src/kube/informer.js';
import { refusal, startFakeApiServer } from '../support/fake-api-server.js';
import { waitFor } from '../support/processes.js';

const pod = (name, namespace = 'default') => `/api/v1/namespaces/${namespace}/pods/${name}`;

let api, watch, told, logged;

beforeEach(async () => {
  api = await startFakeApiServer();
  told = [];
  logged = [];
});
afterEach(() => watch.stop());

async function follow({ tuning = {}, ...options } = {}) {
  watch = startInformer({
    client: await connect({ kubeconfig: api.kubeconfig }),
    path: '/api/v1/pods',
    parse: ({ metadata, value }) => {
      if (value === 'bad') throw new Error('bad value');
      return `${metadata.name}${value ?? ''}`;
    },
    onUpsert: (object) => told.push(`+${object}`),
    onDelete: (object) => told.push(`-${object}`),
    log: pino({ base: null, timestamp: false }, { write: (line) => logged.push(JSON.parse(line)) }),
    tuning: { pageSize: 2, firstBackoffMs: 2, longestBackoffMs: 20, ...tuning },
    ...options,
  });
}

async function followUntilWatching(options = {}) {
  await follow(options);
  await waitFor(() => api.watchCount === 1);
}

async function expectTold(...expected) {
  await waitFor(() => told.length >= expected.length);
  expect(told).toEqual(expected);
}

const watches = () => api.requests.filter(({ query }) => query.has('watch'));
const lists = () => api.requests.filter(({ query }) => !query.has('watch') && !query.has('continue'));
const causes = () => logged.map(({ cause }) => cause);
const refuseAll = () => {
  api.before = () => Promise.reject(refusal(503, 'ServiceUnavailable', 'not now'));
};

test('lists every page, then follows changes', async () => {
  for (const name of 'abcde') api.put(pod(name));
  await follow();
  expect(watch.isCurrent()).toBe(false);
  await watch.synced;
  expect(told).toEqual(['+a', '+b', '+c', '+d', '+e']);
  expect(watch.isCurrent()).toBe(true);

  api.put(pod('a'), { value: 'é'.repeat(100_000) });
  api.put(pod('b', 'other'), { value: 2 });
  api.delete(pod('b'));
  await expectTold('+a', '+b', '+c', '+d', '+e', `+a${'é'.repeat(100_000)}`, '+b2', '-b');
  expect(logged).toEqual([]);
});

test('an object that leaves the selection is deleted', async () => {
  api.put(pod('a'));
  api.put(pod('b'), { status: { phase: 'Failed' } });
  await followUntilWatching({ query: { fieldSelector: 'status.phase!=Failed' } });
  api.put(pod('a'), { status: { phase: 'Failed' } });
  await expectTold('+a', '-a');
});

test('is not synced while the list fails', async () => {
  api.put(pod('a'));
  refuseAll();
  await follow();
  let synced = false;
  void watch.synced.then(() => (synced = true));
  await waitFor(() => logged.length >= 3);
  expect([synced, watch.isCurrent()]).toEqual([false, false]);
  expect(logged[0]).toEqual({
    level: 40,
    path: '/api/v1/pods',
    cause: 'not now',
    msg: 'cannot list or watch; retrying',
  });

  api.before = undefined;
  await watch.synced;
  expect(told).toEqual(['+a']);
});

test('starts over when a continue token expires, and reports nothing of the broken list', async () => {
  for (const name of 'abc') api.put(pod(name));
  api.after = () => {
    api.after = undefined;
    api.delete(pod('a'));
    api.compact();
  };
  await follow();
  await watch.synced;
  expect(told).toEqual(['+b', '+c']);
  expect(causes()).toEqual(['the provided continue parameter is too old']);
});

test('resumes after an outage without a new list', async () => {
  api.put(pod('a'));
  await followUntilWatching();
  refuseAll();
  api.dropWatches();
  await waitFor(() => !watch.isCurrent());
  api.delete(pod('a'));
  api.before = undefined;
  await expectTold('+a', '-a');
  expect(watch.isCurrent()).toBe(true);
  expect(lists()).toHaveLength(1);
});

test('after a 410, reports just what changed meanwhile, deletions first', async () => {
  for (const name of ['kept', 'changed', 'gone', 'reborn']) api.put(pod(name));
  await followUntilWatching();
  await api.stop();
  await waitFor(() => !watch.isCurrent());
  told.length = 0;
  api.put(pod('changed'), { value: 2 });
  api.delete(pod('gone'));
  api.delete(pod('reborn'));
  api.put(pod('reborn'), { value: 2 });
  api.compact();
  await api.start();
  await expectTold('-gone', '-reborn', '+changed2', '+reborn2');
  expect(causes()).toContain('too old resource version');
});

test.each([410, 504])('lists again when a watch is refused with status %i', async (code) => {
  api.before = ({ query }) => {
    if (query.has('watch') && lists().length === 1) throw refusal(code, 'Refused');
  };
  await followUntilWatching();
  expect(lists()).toHaveLength(2);
});

test('a new UID under an old name is a deletion and an addition', async () => {
  api.put(pod('a'), { value: 1 });
  await followUntilWatching();
  api.put(pod('a'), { metadata: { uid: 'another' }, value: 2 });
  await expectTold('+a1', '-a1', '+a2');
});

test('leaves a silent connection', async () => {
  await followUntilWatching({ tuning: { silenceMs: 150 } });
  await waitFor(() => api.watchCount === 1);
  api.silenceWatches();
  api.put(pod('a'));
  await expectTold('+a');
  expect(causes()).toContain('the connection was silent for 0.15 s');
});

test('leaves a watch that is never answered', async () => {
  api.before = ({ query }) => query.has('watch') && watches().length === 1 && new Promise(() => {});
  await followUntilWatching({ tuning: { silenceMs: 150 } });
  expect(causes()[0]).toBe('the connection was silent for 0.15 s');
});

test('a bookmark spares a list, and the routine end of a watch is no failure', async () => {
  await followUntilWatching({ tuning: { watchSeconds: 1 } });
  const { resourceVersion } = api.put('/api/v1/nodes/unrelated').metadata;
  api.sendBookmark();
  api.compact();
  await waitFor(() => watches().length >= 2);
  expect(watches()[1].query.get('resourceVersion')).toBe(resourceVersion);
  expect(lists()).toHaveLength(1);
  expect(logged).toEqual([]);
});

test('a watch that ends at once is logged as a failure', async () => {
  const client = {
    request: async () => ({ metadata: { resourceVersion: '1' }, items: null }),
    stream: async () => [],
  };
  await follow({ client });
  await waitFor(() => causes().includes('the API server ended the watch at once'));
});

test('skips an unreadable version, keeps the last good one, and still reports its deletion', async () => {
  api.put(pod('a'), { value: 1 });
  api.put(pod('never'), { value: 'bad' });
  await followUntilWatching();
  api.put(pod('a'), { value: 'bad' });
  api.sendToWatches('ADDED', { metadata: {} });
  api.sendToWatches('ERROR', refusal(500, 'InternalError').status);
  await waitFor(() => watches().length === 2);
  expect(lists()).toHaveLength(2);
  expect(told).toEqual(['+a1']);

  api.delete(pod('never'));
  api.delete(pod('a'));
  await expectTold('+a1', '-a1');
  expect(logged[0]).toEqual({
    level: 40,
    object: 'default/never',
    cause: 'bad value',
    msg: 'skipped an unreadable object',
  });
});

test('a handler that throws costs no other object', async () => {
  for (const name of 'ab') api.put(pod(name));
  await follow({ onUpsert: (object) => (object === 'a' ? JSON.parse('') : told.push(object)) });
  await watch.synced;
  expect(told).toEqual(['b']);
  expect(logged).toMatchObject([{ object: 'default/a', msg: 'could not handle a change' }]);
});

test('stop closes the connection, quietly', async () => {
  await followUntilWatching();
  watch.stop();
  await waitFor(() => api.watchCount === 0);
  expect([watch.isCurrent(), logged, watches().length]).toEqual([false, [], 1]);
});
