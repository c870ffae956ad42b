import { expect, test } from '@jest/globals';
import { GiB } from '../../../src/model/size.js';
import { deploymentSchema, nodeSchema, podSchema, quotaSchema } from '../../../src/tools/doctor/cluster/facts.js';
import { checkMemoryResource, checkQuotas } from '../../../src/tools/doctor/cluster/quotas.js';

const MEMORY = 'gpubaton.io/memory';
const BUDGET = { [`requests.${MEMORY}`]: '20Gi' };
const ON = ['--memory-resource', '--whole-gpu-memory=24Gi'];

const deployment = (name, args = []) =>
  deploymentSchema.parse({ metadata: { name }, spec: { template: { spec: { containers: [{ name, args }] } } } });
const pod = (namespace, limits = {}) =>
  podSchema.parse({
    metadata: { namespace, name: 'p' },
    spec: { nodeName: 'a', containers: [{ resources: { limits } }] },
  });

function judge(check, { hard = BUDGET, args = ON, pods = [], gib = 24, scheduler = 'scheduler', allocatable = {} }) {
  const read = {
    quotas: [quotaSchema.parse({ metadata: { namespace: 'team', name: 'q' }, spec: { hard } })],
    webhook: deployment('gpubaton-webhook', args),
    scheduler: deployment(`gpubaton-${scheduler}`),
    sharingPods: pods,
    nodes: [nodeSchema.parse({ metadata: { name: 'a' }, status: { allocatable } })],
    gpuNodes: [{ status: { gpus: [{ memoryBytes: gib * GiB }] } }],
  };
  const facts = Object.fromEntries(Object.entries(read).map(([key, value]) => [key, { value }]));
  return check(facts)
    .map(({ status, message, fix }) => `${status}: ${message} -> ${fix}`)
    .join('\n');
}

test.each([
  [{ hard: { cpu: '4', 'requests.gpubaton.io/gpu': '0' } }, /^$/],
  [{ pods: [pod('team', { [MEMORY]: '1Gi' }), pod('other')] }, /^ok: 1 quota/],
  [{ args: [] }, /^warn: not enforced on pods that ask by annotation.*team\/q -> set webhook.memoryResource=true/],
  [{ hard: { [`limits.${MEMORY}`]: '20Gi' } }, /^warn: not enforced.* -> write the key as requests\./],
  [{ hard: { 'requests.gpubaton.io/gpu': '2' } }, /^warn: .* counts containers/],
  [{ pods: [pod('team')] }, /^warn: not counted.*team\/p -> replace/],
  [{ gib: 79.6 }, /^warn: .* counts as 24Gi .* -> set webhook.wholeGpuMemory=80Gi/],
])('quotas, case %#', (facts, expected) => {
  expect(judge(checkQuotas, facts)).toMatch(expected);
});

test.each([
  [{}, /^$/],
  [{ scheduler: 'extender', args: [] }, /^$/],
  [{ scheduler: 'extender' }, /^unknown: .* -> add \{name: gpubaton.io\/memory, ignoredByScheduler: true\}/],
  [{ scheduler: 'extender', pods: [pod('team', { [MEMORY]: '1Gi' })] }, /^ok: /],
  [{ allocatable: { [MEMORY]: '16Gi' } }, /^warn: .* is offered by a/],
])('the resource, case %#', (facts, expected) => {
  expect(judge(checkMemoryResource, facts)).toMatch(expected);
});
