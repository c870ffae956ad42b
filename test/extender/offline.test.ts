import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { pino } from 'pino';
import supertest from 'supertest';
import { startOfflineExtender } from '../../src/extender/offline.js';
import { GiB } from '../../src/model/size.js';
import { gpu, rawPod, schedulerFor } from '../placement/fixtures.js';

const nodes = [
  { name: 'a', gpus: [gpu('GPU-a')] },
  { name: 'b', gpus: [gpu('GPU-b', 24)] },
];
const batch = { memory: '12Gi', activity: 'batch' };
let extender, scheduler, http, bindings;

beforeEach(async () => {
  bindings = [];
  const onBinding = (binding) => bindings.push(binding);
  extender = await startOfflineExtender({ nodes, log: pino({ level: 'silent' }), onBinding });
  scheduler = schedulerFor(extender.port);
  http = supertest(scheduler.url);
});
afterEach(() => extender.stop());

async function place(name, node) {
  await scheduler.filter(rawPod(name, batch), [node]);
  return scheduler.bind(rawPod(name), node);
}

test('filter sorts nodes into passed, full and hopeless', async () => {
  await place('p', 'a');
  expect(await scheduler.filter(rawPod('q', { ...batch, 'max-thrash-risk': '0' }), ['a', 'b', '__proto__'])).toEqual({
    Nodes: null,
    NodeNames: ['b'],
    FailedNodes: { a: "node(s) had no suitable shared GPU (thrash risk would exceed this pod's limit of 0%)" },
    FailedAndUnresolvableNodes: { ['__proto__']: 'node(s) had no shared GPU' },
    Error: '',
  });
});

test('whole nodes go back whole, and keys are read in any case', async () => {
  const items = ['a', 'b'].map((name) => ({ metadata: { name, labels: { zone: name } }, future: { field: 1 } }));
  const offer = { pod: rawPod('p', { memory: '20Gi' }), nodes: { metadata: {}, items }, nodenames: null };
  const { body } = await http.post('/filter').send(offer).expect(200);
  expect([body.Nodes, body.NodeNames]).toEqual([{ items: [items[1]] }, null]);
  await http
    .post('/prioritize')
    .send(offer)
    .expect([
      { Host: 'a', Score: 0 },
      { Host: 'b', Score: 10 },
    ]);
});

test('a pod that did not opt in passes all of 5,000 long names, and is bound with no annotation', async () => {
  const names = Array.from({ length: 5000 }, (_, index) => `node-${index}.`.padEnd(253, 'x'));
  const pod = rawPod('plain', { share: 'false', memory: 'nonsense' });
  expect((await scheduler.filter(pod, names)).NodeNames).toEqual(names);
  expect(await scheduler.prioritize(pod, ['a'])).toEqual([{ Host: 'a', Score: 0 }]);
  expect(await scheduler.bind(pod, names[0])).toBe('');
  expect(bindings[0].annotations).toEqual({});
});

test('a bind is handed over and kept, and a pod must have been filtered', async () => {
  expect(await scheduler.bind(rawPod('p'), 'a')).toBe('pod default/p is unknown; send it to /filter first');
  expect(await place('p', 'a')).toBe('');
  expect(await scheduler.bind(rawPod('p'), 'b')).toBe('pod default/p is already bound to a');
  expect(bindings).toMatchObject([{ pod: { name: 'p' }, node: 'a', annotations: { 'gpubaton.io/assigned': 'GPU-a' } }]);
  expect(await scheduler.tenants()).toEqual(['p bound']);
});

test('/scores agrees with prioritize, explains each GPU, and holds nothing', async () => {
  await place('p', 'a');
  const report = await scheduler.scores('?memory=12Gi&gpubaton.io/activity=batch');
  expect(report.nodes[0].gpus).toEqual([
    {
      ...{ uuid: 'GPU-a', index: 0, model: 'Tesla T4', memoryBytes: 16 * GiB, healthy: true },
      ...{ declaredBytes: 12 * GiB, thrashRisk: 0, thrashRiskWithPod: 0.9, chosen: true, score: 1 },
      ...{ activity: 0.9, activityWithPod: 1.8 },
      ...{ oversubscription: 0.75, oversubscriptionWithPod: 1.5 },
      tenants: [
        {
          namespace: 'default',
          name: 'p',
          state: 'bound',
          memoryBytes: 12 * GiB,
          workingSetBytes: 12 * GiB,
          activity: 0.9,
        },
      ],
    },
  ]);
  expect(await scheduler.tenants()).toEqual(['p bound']);
  expect(await scheduler.prioritize(rawPod('q', batch), ['a', 'b'])).toEqual(
    report.nodes.map(({ name, score }) => ({ Host: name, Score: score })),
  );
});

test.each([
  ['?memroy=8Gi', 'unknown parameter "memroy"; did you mean memory?'],
  ['?memory=8Gi&memory=9Gi', 'memory is given twice; give it once'],
  ['?cpu=1&cpu=2', 'cpu is given twice; give it once'],
  ['?memory=8192', 'gpubaton.io/memory: "8192" has no unit, so it would mean bytes; write "8192Mi"'],
])('/scores%s is refused', async (query, message) => {
  const { status, body } = await http.get(`/scores${query}`);
  expect([status, body]).toEqual([400, { Error: message }]);
});

const NOT_SENT = 'the body is not what kube-scheduler sends:';

test.each([
  ['/filter', [], 'the body is not a JSON object; send one, with Content-Type: application/json'],
  ['/filter', { Pod: rawPod('p') }, `${NOT_SENT} NodeNames: send it, or Nodes`],
  [
    '/prioritize',
    { Pod: rawPod('p'), Nodes: { items: [null] } },
    `${NOT_SENT} Nodes.items.0: expected a Node with metadata.name`,
  ],
  ['/bind', { PodName: 'p' }, `${NOT_SENT} PodNamespace: Invalid input: expected string, received undefined`],
])('a malformed call to %s is refused (%#)', async (path, sent, message) => {
  const { status, body } = await http.post(path).send(sent);
  expect([status, body]).toEqual([400, { Error: message }]);
});

test('broken JSON and unknown routes are answered in JSON', async () => {
  const broken = await http.post('/filter').type('json').send('{"Pod":');
  expect([broken.status, broken.body]).toEqual([400, { Error: 'Unexpected end of JSON input' }]);
  const lost = await http.get('/filter');
  expect([lost.status, lost.body.Error]).toEqual([
    404,
    'no such route; use POST /filter, /prioritize or /bind, or GET /scores',
  ]);
});
