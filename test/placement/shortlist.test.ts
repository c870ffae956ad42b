import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { pino } from 'pino';
import { shortlist } from '../../src/placement/scoring/shortlist.js';
import { Verbs } from '../../src/extender/verbs.js';
import { readExtenderArgs } from '../../src/extender/http/wire.js';
import { policySchema } from '../../src/model/policy.js';
import { createScheduler, gpu, rawPod } from './fixtures.js';

/** A pod of 12Gi packs best on `tight`, and does not fit on `small`. */
const NODES = { huge: 80, large: 48, small: 8, medium: 20, tight: 14 };
const NAMES = Object.keys(NODES);
const SUITABLE = ['huge', 'large', 'medium', 'tight'];

function filter({ policy = { shortlist: 2 }, wants = { memory: '12Gi' }, spec = {}, offer = { NodeNames: NAMES } }) {
  const { scheduler, tenants } = createScheduler(
    Object.fromEntries(NAMES.map((name) => [name, [gpu(name, NODES[name])]])),
    policy,
  );
  const verbs = new Verbs(scheduler, { isReady: () => true }, pino({ enabled: false }));
  return { ...verbs.filter(readExtenderArgs({ Pod: rawPod('p', wants, { spec }), ...offer })), held: tenants('tight') };
}

test('passes the best nodes, keeps room on the first, and gives reasons only for those that do not fit', () => {
  const { NodeNames, FailedNodes, FailedAndUnresolvableNodes, held } = filter({});
  expect([NodeNames, held]).toEqual([['tight', 'medium'], ['p expected']]);
  expect(Object.keys({ ...FailedNodes, ...FailedAndUnresolvableNodes })).toEqual(['small']);
});

test.each([3, 4, 5])('a shortlist of %d is never filled up with a node that does not fit', (most) => {
  const best = ['tight', 'medium', 'large', 'huge'].slice(0, most);
  expect(filter({ policy: { shortlist: most } }).NodeNames.toSorted()).toEqual(best.toSorted());
});

test('sends back whole nodes if it was sent them', () => {
  const items = NAMES.map((name) => ({ metadata: { name }, spec: { podCIDR: name } }));
  expect(filter({ offer: { Nodes: { items } } }).Nodes).toEqual({ items: items.slice(3) });
});

test('is off by default, and never applies to a pod that did not opt in', () => {
  expect(filter({ policy: {} }).NodeNames).toEqual(SUITABLE);
  expect(filter({ wants: {} }).NodeNames).toEqual(NAMES);
});

const preferring = (kind, terms = [{ weight: 1 }]) => ({
  affinity: { [kind]: { preferredDuringSchedulingIgnoredDuringExecution: terms } },
});
const spreading = (whenUnsatisfiable) => ({ topologySpreadConstraints: [{ maxSkew: 1, whenUnsatisfiable }] });

test.each([
  ...['nodeAffinity', 'podAffinity', 'podAntiAffinity'].map((kind) => preferring(kind)),
  spreading('ScheduleAnyway'),
])('a soft preference gets every node that fits: %j', (spec) => expect(filter({ spec }).NodeNames).toEqual(SUITABLE));

test.each([
  { affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [{}] } } } },
  preferring('podAffinity', []),
  spreading('DoNotSchedule'),
])('a requirement is not a preference: %j', (spec) => expect(filter({ spec }).NodeNames).toHaveLength(2));

test.each([-1, 2.5, 'yes', ''])('%j is refused as a setting', (value) => {
  expect(() => policySchema.parse({ shortlist: value })).toThrow('write one such as 20, or 0 for no shortlist');
});

test('agrees with sorting all nodes by score', () => {
  fc.assert(
    fc.property(
      fc.array(fc.nat(10), { maxLength: 60, size: 'max' }),
      fc.integer({ min: 1, max: 30 }),
      (scores, most) => {
        const nodes = scores.map((_, index) => String(index));
        expect(shortlist(nodes, scores, most)).toEqual(nodes.toSorted((a, b) => scores[b] - scores[a]).slice(0, most));
      },
    ),
  );
});
