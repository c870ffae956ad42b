import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { GpuCache } from '../../src/placement/cache/gpu-cache.js';
import { NodeCache } from '../../src/placement/cache/node-cache.js';
import { Scorer } from '../../src/placement/scoring/scorer.js';
import { evaluateNode } from '../../src/placement/scoring/node-fit.js';
import { describeUnfit, describeRefusal } from '../../src/placement/scoring/refusal.js';
import { Stranding } from '../../src/placement/scoring/stranding.js';
import { FitIndex } from '../../src/placement/scoring/fit-index.js';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { GiB } from '../../src/model/size.js';
import { risklessRoom, thrashRisk } from '../../src/placement/scoring/thrash-risk.js';
import { createScheduler, gpu } from './fixtures.js';

const rarely = (rare, usual) => fc.noBias(fc.constantFrom(rare, usual, usual, usual, usual, usual));
/** Some fill a 16Gi GPU to the byte, with their contexts. */
const size = fc.constantFrom(GiB, 2 * GiB, 4 * GiB, 8 * GiB - CONTEXT_MEMORY, 8 * GiB, 12 * GiB, 20 * GiB, undefined);
const swapping = fc.record({
  memory: size,
  workingSet: rarely(GiB, undefined),
  activity: fc.constantFrom(1e-14, 0.1, 0.9, 1),
  compute: rarely(0.3, undefined),
  maxThrashRisk: fc.constantFrom(0, 0.2, 0.5, undefined, undefined),
});
const share = fc
  .tuple(swapping, rarely(false, true))
  .map(([wants, swaps]) => (swaps ? wants : { ...wants, workingSet: undefined, swap: false }));
const card = fc.record({
  healthy: rarely(false, true),
  managedMemory: rarely(false, true),
  reservedBytes: fc.constantFrom(undefined, undefined, CONTEXT_MEMORY, 2 * GiB),
  exclusive: rarely(true, undefined),
  model: rarely('NVIDIA L4', 'Tesla T4'),
  shares: fc.array(share, { maxLength: 4 }),
});
const node = fc.record({
  cards: fc.array(card, { maxLength: 6 }),
  sizes: fc.constantFrom([16], [16], [24], [16, 24]),
});
const request = fc
  .tuple(share, fc.constantFrom(1, 1, 2, 3), rarely(['t4'], []))
  .map(([wants, gpus, models]) => ({ ...wants, gpus, models }));
/** Also with percentages and exclusions. */
const anyRequest = fc
  .tuple(request, fc.constantFrom(undefined, undefined, 0.25, 0.5, 1), rarely(['l4'], undefined))
  .map(([wants, memoryFraction, excludedModels]) => ({
    ...wants,
    ...(memoryFraction && { memory: undefined, memoryFraction }),
    excludedModels,
  }));
const policy = fc.record({
  maxOversubscription: fc.constantFrom(1, 1.5, 4),
  maxThrashRisk: fc.constantFrom(0, 0.5, 1),
  maxTenantsPerGpu: fc.constantFrom(2, 10),
  strategy: fc.constantFrom('pack', 'spread'),
});

function provision(gpuCache, name, { cards, sizes }) {
  const gpus = cards.map(({ shares, ...more }, index) => {
    const uuid = `${name}-${index}`;
    shares.forEach((each, place) => {
      const pod = { namespace: 'default', name: `${uuid}-${place}`, uid: '' };
      const measured = index % 3 === 2 ? { peakBytes: 3 * GiB, unswappableBytes: 2 * GiB } : { peakBytes: GiB };
      const usage = place === 1 ? { observedSeconds: 1e9, activity: 0.5, ...measured } : undefined;
      gpuCache.put({ pod, node: name, assignment: { uuids: [uuid], share: each }, state: 'bound', usage });
    });
    return gpu(uuid, sizes[index % sizes.length], more);
  });
  gpuCache.setGpus(name, gpus);
}

const NAMES = ['n0', 'n1', 'n2'];
const TENANTS = { requestedByTenants: { cpu: 24, memory: 0 } };
const name = fc.constantFrom(...NAMES);
const change = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(name, node).map((args) => (cache) => provision(cache.gpuCache, ...args)) },
  { weight: 1, arbitrary: name.map((gone) => (cache) => cache.gpuCache.removeNode(gone)) },
  {
    weight: 2,
    arbitrary: fc.tuple(name, fc.nat(40)).map(
      ([on, cpu]) =>
        ({ nodeCache }) =>
          nodeCache.setAllocatable(on, { cpu, memory: 0 }),
    ),
  },
);

test('as nodes change, the fit index finds the fits of evaluating every GPU afresh', () => {
  const seen = { riskless: 0, risky: 0, refused: 0, stranding: 0, contended: 0 };
  const steps = fc.array(fc.tuple(change, anyRequest), { minLength: 8, maxLength: 8 });
  fc.assert(
    fc.property(steps, policy, (history, settings) => {
      const [gpuCache, nodeCache, { policy }] = [
        new GpuCache(),
        new NodeCache(),
        createScheduler({}, settings).scheduler,
      ];
      const fitIndex = new FitIndex(gpuCache, nodeCache, policy);
      const needs = { cpu: 4, memory: 0 };
      for (const [apply, wants] of history) {
        apply({ gpuCache, nodeCache });
        const stranding = new Stranding(gpuCache, {
          turnover: 0,
          entries: () => NAMES.map((node) => [node, TENANTS]),
          get: (node) => nodeCache.get(node),
        });
        const scorer = new Scorer(wants, policy);
        const evaluations = NAMES.map((node) => evaluateNode(scorer, node, gpuCache.loads(node)));
        const expected = stranding.weigh(evaluations, needs).map(({ node, fit }) => {
          seen[!fit ? 'refused' : fit.risk > 0 ? 'risky' : 'riskless']++;
          if (fit?.contention && fit.risk === 0) seen.contended++;
          if (fit?.stranded) seen.stranding++;
          return { node, fit: fit && { ...fit, uuids: undefined, stranded: fit.stranded ?? 0 } };
        });
        const found = fitIndex.nodeFits(scorer, NAMES, stranding.gauge(needs));
        expect(JSON.parse(JSON.stringify(found))).toEqual(JSON.parse(JSON.stringify(expected)));
      }
    }),
    { seed: 5, numRuns: 700 },
  );
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(50);
});

test('the fit index finds the one riskless GPU of a node that has more than it ranks', () => {
  const { scheduler } = createScheduler({});
  const busy = { shares: [{ memory: 12 * GiB, activity: 1 }] };
  provision(scheduler.cache.gpus, 'n0', { sizes: [16], cards: [...Array(19).fill(busy), { shares: [] }] });
  const scorer = new Scorer({ memory: 8 * GiB, activity: 1, gpus: 1, models: [] }, scheduler.policy);
  const [{ fit }] = new FitIndex(scheduler.cache.gpus, scheduler.cache.nodes, scheduler.policy).nodeFits(scorer, [
    'n0',
  ]);
  expect(fit).toEqual({ risk: 0, contention: 0, fullness: 0.5, takes: 0.5, stranded: 0 });
});

test("a refusal's wording is that of describing every GPU afresh", () => {
  let refused = 0;
  fc.assert(
    fc.property(fc.array(node, { minLength: 3, maxLength: 3 }), anyRequest, policy, (nodes, wants, settings) => {
      const { scheduler } = createScheduler({}, settings);
      const scorer = new Scorer(wants, scheduler.policy);
      nodes.forEach((each, index) => {
        provision(scheduler.cache.gpus, NAMES[index], each);
        const evaluation = evaluateNode(scorer, NAMES[index], scheduler.cache.gpus.loads(NAMES[index]));
        if (evaluation.fit || evaluation.gpus.length < wants.gpus) return;
        const causes = evaluation.gpus.flatMap(({ load, unfit }) => (unfit ? describeUnfit(scorer, load, unfit) : []));
        expect(describeRefusal(scorer, evaluation).reason).toContain(`(${[...new Set(causes)].sort().join('; ')})`);
        refused++;
      });
    }),
    { seed: 5, numRuns: 500 },
  );
  expect(refused).toBeGreaterThan(100);
});

test('stranding is the change in the free GPU that free cores cannot feed, summed GPU by GPU', () => {
  let changed = 0;
  fc.assert(
    fc.property(node, request, fc.nat(40), fc.nat(16), (only, wants, cores, asked) => {
      const { scheduler } = createScheduler({});
      const [gpuCache, policy] = [scheduler.cache.gpus, scheduler.policy];
      provision(scheduler.cache.gpus, 'n0', only);
      const loads = gpuCache.loads('n0');
      const evaluation = evaluateNode(new Scorer(wants, policy), 'n0', loads);
      const sum = (of) => loads.reduce((total, load) => total + of(load), 0);
      const taken = ({ gpu, declaredBytes }, more = 0) => Math.min(1, (declaredBytes + more) / gpu.memoryBytes);
      if (!evaluation.fit || sum(taken) === 0) return;

      // Tenants request 8 cores for each GPU.
      const requested = { cpu: 8 * sum(taken), memory: 0 };
      const host = { allocatable: { cpu: requested.cpu + cores, memory: 0 }, requested, requestedByTenants: requested };
      const nodeCache = { turnover: 0, get: () => host, entries: () => [['n0', host]] };
      const [{ fit }] = new Stranding(gpuCache, nodeCache).weigh([evaluation], { cpu: asked, memory: 0 });

      const unfed = (more, cpu) =>
        Math.max(0, sum((load) => (load.gpu.healthy ? 1 - taken(load, more(load.gpu)) : 0)) - Math.max(0, cpu) / 8);
      const added = ({ uuid, memoryBytes }) => (fit.uuids.includes(uuid) ? (wants.memory ?? memoryBytes) : 0);
      expect(fit.stranded ?? 0).toBeCloseTo(unfed(added, cores - asked) - unfed(() => 0, cores), 5);
      if (fit.stranded) changed++;
    }),
    { seed: 7, numRuns: 400 },
  );
  expect(changed).toBeGreaterThan(30);
});

test('risk begins one byte past the riskless room', () => {
  const demand = fc.record({ workingSet: fc.integer({ min: 1, max: GiB }), activity: fc.constantFrom(1e-14, 0.01, 1) });
  fc.assert(
    fc.property(fc.array(demand, { minLength: 1, maxLength: 14, size: 'max' }), (demands) => {
      const room = risklessRoom(demands, 24 * GiB);
      const riskWith = (workingSet) => thrashRisk([...demands, { workingSet, activity: 0.01 }], 24 * GiB);
      expect(riskWith(room)).toBe(0);
      expect(riskWith(room + 1)).toBeGreaterThan(0);
    }),
    { seed: 6, numRuns: 40 },
  );
});
