import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { PodEventRecorder } from '../../src/extender/cluster/pod-events.js';
import { readAssignment, writeAssignment } from '../../src/model/assignment.js';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { readRequest } from '../../src/model/request.js';
import { GiB } from '../../src/model/size.js';
import { explainScores } from '../../src/placement/explain/pod-report.js';
import { podSchema } from '../../src/placement/pod.js';
import { evaluateNode } from '../../src/placement/scoring/node-fit.js';
import { Scorer } from '../../src/placement/scoring/scorer.js';
import { waitFor } from '../support/processes.js';
import { createScheduler, gpu, pod, rawPod } from './fixtures.js';

const PYTORCH = { 'training.kubeflow.org/job-name': 'bert' };
const LWS = 'leaderworkerset.sigs.k8s.io';
const IDLE = { activity: '1%' };

function marked(name, wants, labels = {}, annotations = {}, spec = {}) {
  const { metadata } = rawPod(name, wants);
  return podSchema.parse({
    metadata: { ...metadata, labels, annotations: { ...metadata.annotations, ...annotations } },
    spec,
  });
}

function createRig(names = ['a', 'b'], policy = {}) {
  const rig = createScheduler(Object.fromEntries(names.map((name) => [name, [gpu(`${name}0`)]])), policy);
  const views = [];
  return {
    ...rig,
    views,
    /** The informer shows the pod with its labels and the Binding's record, and no request. */
    run(name, wants, node, labels = {}) {
      const { assignment, settle } = rig.reserve(marked(name, wants, labels), node);
      settle('bound');
      views.push(marked(name, {}, labels, writeAssignment(assignment), { nodeName: node }));
      rig.scheduler.observe(views.at(-1));
    },
    /** Has every pod on the node measured as tiny and idle. */
    measure(node) {
      const usage = { activity: 0.02, peakBytes: GiB, observedSeconds: 1800 };
      rig.scheduler.cache.gpus.setUsage(
        node,
        views.map(({ ref }) => ({ uid: ref.uid, ...usage })),
      );
    },
  };
}

describe('gpubaton.io/group', () => {
  const read = (wants) => readRequest(rawPod('p', { memory: '4Gi', ...wants }).metadata.annotations);

  test.each([
    ['', /names no group/],
    ['false', /remove the annotation/],
    ['my job', /is not a name/],
    ['x'.repeat(64), /up to 63/],
  ])('"%s" is refused', (group, message) => {
    expect(read({ group }).errors).toEqual([expect.stringMatching(message)]);
  });

  test('warns of settings that work against it', () => {
    expect(read({ group: 'bert', 'max-thrash-risk': '50%', compute: '30%' })).toMatchObject({
      request: { group: 'bert', maxThrashRisk: 0 },
      warnings: [expect.stringMatching(/no effect/), expect.stringMatching(/remove the cap/)],
    });
  });

  test('is recorded, with a ceiling that older readers know, and outlasts an edit', () => {
    const record = writeAssignment({ uuids: ['a0'], share: read({ group: 'bert' }).request });
    expect(JSON.parse(record['gpubaton.io/assigned-share'])).toMatchObject({ version: 1, maxThrashRisk: 0 });
    expect(readAssignment({ ...record, 'gpubaton.io/group': 'other' }).share.group).toBe('bert');
  });

  test('keeps the pod off a GPU that is only measured to have room, and says the way out', () => {
    const rig = createRig(['a']);
    rig.run('notebook', { memory: '10Gi', ...IDLE }, 'a');
    rig.measure('a');
    const rank = pod('rank', { memory: '8Gi', group: 'bert', ...IDLE });
    expect(rig.scheduler.filter(rank, ['a']).get('a').reason).toMatch(/must not take turns.*remove the annotation/);
    const { advice } = explainScores(rig.scheduler, { request: rank.reading.request });
    const changes = advice.filter(({ kind }) => kind === 'pod').map(({ set }) => set);
    expect(changes).toContainEqual({ 'gpubaton.io/group': null });
    expect(changes.flatMap(Object.keys)).not.toContain('gpubaton.io/max-thrash-risk');
  });

  test('keeps later pods away, from the moment that it is assumed', () => {
    const { scheduler } = createRig(['a']);
    scheduler.filter(pod('rank', { memory: '10Gi', group: 'bert' }), ['a']);
    const refusals = scheduler.filter(pod('late', { memory: '8Gi', ...IDLE }), ['a']);
    expect(refusals.get('a').reason).toMatch(/another pod has gpubaton.io\/group/);
  });

  const arrivals = fc.array(
    fc.record({
      gib: fc.option(fc.integer({ min: 1, max: 15 }), { nil: undefined }),
      kind: fc.constantFrom('plain', 'plain', 'group', 'rank', 'no-swap'),
      activity: fc.constantFrom('1%', 'batch'),
      measured: fc.boolean(),
    }),
    { maxLength: 12 },
  );

  test('in any order of arrivals, its GPU holds all pods at once, and the index agrees with a full evaluation', () => {
    const nodes = ['a', 'b', 'c'];
    const property = fc.property(arrivals, (pods) => {
      const rig = createRig(nodes, { maxOversubscription: 8, maxThrashRisk: '100%' });
      const { cache, policy } = rig.scheduler;
      for (const [index, { gib, kind, activity, measured }] of pods.entries()) {
        const extra = { group: { group: `g${index % 2}` }, 'no-swap': { swap: 'false' } }[kind];
        const wants = { share: 'true', activity, ...(gib && { memory: `${gib}Gi` }), ...extra };
        const labels = kind === 'rank' ? PYTORCH : {};
        const view = marked(`p${index}`, wants, labels);
        const scorer = new Scorer(view.reading.request, policy);
        const fits = nodes.map((node) => evaluateNode(scorer, node, cache.gpus.loads(node)).fit);
        const scores = rig.scheduler.prioritize(view, nodes);
        const best = scores.indexOf(Math.max(...scores));
        expect(scores.map(Boolean)).toEqual(fits.map(Boolean));
        if (!fits[best]) continue;
        expect(fits[best].stalls ?? 0).toBe(Math.min(...fits.filter(Boolean).map(({ stalls = 0 }) => stalls)));
        rig.run(`p${index}`, wants, nodes[best], labels);
        if (measured) rig.measure(nodes[best]);
      }
      for (const { tenants } of nodes.flatMap((node) => cache.gpus.loads(node))) {
        const shares = tenants.map(({ assignment }) => assignment.share);
        if (shares.length < 2 || !shares.some(({ group }) => group)) continue;
        const bytes = shares.reduce((sum, { memory = 16 * GiB }) => sum + memory + CONTEXT_MEMORY, 0);
        expect(bytes).toBeLessThanOrEqual(16 * GiB);
      }
    });
    fc.assert(property, { numRuns: 200 });
  });
});

describe('a pod that looks like a rank', () => {
  test.each([
    [PYTORCH, {}, {}, { name: 'bert' }],
    [{ 'jobset.sigs.k8s.io/jobset-name': 'j' }, {}, {}, { name: 'j' }],
    [{ 'ray.io/cluster': 'j' }, {}, {}, { elastic: true }],
    [{ [`${LWS}/group-key`]: 'j' }, { [`${LWS}/size`]: '4' }, {}, { size: 4 }],
    [
      { 'kueue.x-k8s.io/pod-group-name': 'j' },
      { 'kueue.x-k8s.io/pod-group-total-count': 'many' },
      {},
      { size: undefined },
    ],
    [PYTORCH, { 'scheduling.k8s.io/group-name': 'j' }, {}, { name: 'j', podGroup: 'volcano' }],
    [{}, {}, { schedulingGroup: { podGroupName: 'j' } }, { podGroup: 'kubernetes' }],
  ])('is known by %j %j %j', (labels, annotations, spec, job) => {
    expect(marked('p', { memory: '1Gi' }, labels, annotations, spec)).toMatchObject({
      job,
      reading: { request: { rank: true } },
    });
  });

  test('is not the only pod of its group, or that of a plain Job', () => {
    expect(marked('p', {}, { [`${LWS}/group-key`]: 'j' }, { [`${LWS}/size`]: '1' }).job).toBeUndefined();
    expect(marked('p', {}, { 'batch.kubernetes.io/job-name': 'j' }).job).toBeUndefined();
  });

  test('avoids a GPU that is only measured to have room, which another pod would be packed onto', () => {
    const rig = createRig();
    rig.run('notebook', { memory: '10Gi', ...IDLE }, 'a');
    rig.measure('a');
    const scoresOf = (labels) => rig.scheduler.prioritize(marked('p', { memory: '8Gi' }, labels), ['a', 'b']);
    const [[plainA, plainB], [rankA, rankB]] = [scoresOf({}), scoresOf(PYTORCH)];
    expect(plainA).toBeGreaterThan(plainB);
    expect(rankB - rankA).toBeGreaterThanOrEqual(5);
  });

  test('is spared by later pods, even if they are at more risk elsewhere', () => {
    const rig = createRig();
    rig.run('rank', { memory: '10Gi', ...IDLE }, 'a', PYTORCH);
    rig.run('busy', { memory: '10Gi', activity: 'batch' }, 'b');
    const late = pod('late', { memory: '8Gi' });
    const { nodes, fitsOn } = explainScores(rig.scheduler, { request: late.reading.request });
    expect([fitsOn, nodes[0].gpus[0].warning]).toEqual([['b', 'a'], expect.stringMatching(/a rank .* take turns/)]);
  });

  test('is still placed where it must take turns, and it and the rank that it joins are warned', async () => {
    const rig = createRig(['a']);
    const events = [];
    const client = { request: async (_method, _path, { body }) => events.push(body) };
    const recorder = new PodEventRecorder({ client, log: {} });
    rig.run('first', { memory: '10Gi' }, 'a', PYTORCH);
    recorder.placed(pod('first').ref, rig.scheduler.cache.gpus);
    await waitFor(() => events.length === 1);
    rig.run('second', { memory: '10Gi' }, 'a', { 'training.kubeflow.org/job-name': 'gpt' });
    recorder.placed(pod('second').ref, rig.scheduler.cache.gpus);
    await waitFor(() => events.length === 4);
    recorder.stop();
    expect(events.map(({ regarding, reason }) => `${regarding.name} ${reason}`)).toEqual([
      'first GPUAssigned',
      'first GPURankTakesTurns',
      'second GPURankTakesTurns',
      'second GPUAssigned',
    ]);
  });
});
