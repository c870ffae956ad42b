import { expect, test } from '@jest/globals';
import { carryOut } from '../../../src/tools/rebalance/cluster.js';
import { toApiError } from '../../../src/kube/api-error.js';
import { writeAssignment } from '../../../src/model/assignment.js';
import { rawPod } from '../../placement/fixtures.js';

const owner = { kind: 'ReplicaSet', name: 'web', uid: 'web' };

function replica(name, nodeName, uuid) {
  const raw = rawPod(name, {}, { spec: { nodeName } });
  const annotations = writeAssignment({ uuids: [uuid], share: { activity: 0.3 } });
  return { ...raw, metadata: { ...raw.metadata, annotations, ownerReferences: [{ ...owner, controller: true }] } };
}

const replacedOn = (node, uuid) => (pods, name) => [
  ...pods.filter(({ metadata }) => metadata.name !== name),
  replica(`new-${name}`, node, uuid),
];

function refused() {
  throw toApiError({ kind: 'Status', code: 429, reason: 'TooManyRequests', message: 'the budget forbids it' }, 429);
}

/** Moves p0 and p1 to GPU b0. `onEviction` gives the pods that there are afterwards. */
async function moveBoth(onEviction) {
  let pods = [replica('p0', 'a', 'a0'), replica('p1', 'a', 'a0')];
  const evicted = [];
  const client = {
    async request(method, _path, options) {
      if (method === 'GET') return { metadata: {}, items: pods };
      evicted.push(options.body.metadata.name);
      pods = onEviction(pods, options.body.metadata.name);
      return {};
    },
  };
  const moves = pods.map(({ metadata }) => ({ pod: metadata, owner, to: { node: 'b', gpus: ['b0'] } }));
  return { outcomes: await carryOut(client, moves, 1000, () => undefined), evicted };
}

test.concurrent('moves that go as planned are all made', async () => {
  expect(await moveBoth(replacedOn('b', 'b0'))).toEqual({
    outcomes: ['p0', 'p1'].map((name) => ({ result: 'moved', detail: `now new-${name}` })),
    evicted: ['p0', 'p1'],
  });
});

const LATE = 'evicted, but not replaced within 1s';

test.concurrent.each([
  ['is refused', refused, 'failed', 'the budget forbids it'],
  ['brings no replacement', (pods) => pods.slice(1), 'failed', LATE],
  ['leaves the old pod running', (pods) => [...pods, replica('new-p0', 'b', 'b0')], 'failed', LATE],
  ['ends on another node', replacedOn('c', 'c0'), 'elsewhere', 'new-p0 went to c c0'],
  ['ends on another GPU', replacedOn('b', 'b1'), 'elsewhere', 'new-p0 went to b b1'],
])('nobody is evicted after a move that %s', async (_name, onEviction, result, detail) => {
  expect(await moveBoth(onEviction)).toEqual({
    outcomes: [{ result, detail }, { result: 'skipped' }],
    evicted: ['p0'],
  });
});
