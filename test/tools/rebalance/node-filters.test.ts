import { expect, test } from '@jest/globals';
import { nodeObjectSchema, workloadPodSchema } from '../../../src/tools/rebalance/objects.js';
import { NodeFilters } from '../../../src/tools/rebalance/node-filters.js';

const asks = (memory, more = {}) => ({ resources: { requests: { memory } }, ...more });

function filterFailure(spec, memory) {
  const host = nodeObjectSchema.parse({ metadata: { name: 'a' }, status: { allocatable: { pods: '110', memory } } });
  return new NodeFilters([host], []).filterFailures(workloadPodSchema.parse({ metadata: {}, spec })).get('a');
}

test.each([
  ['an init container ends first', { initContainers: [asks('6Gi')], containers: [asks('4Gi')] }, 6],
  ['a sidecar stays', { initContainers: [asks('6Gi', { restartPolicy: 'Always' })], containers: [asks('4Gi')] }, 10],
  ["the pod's own request counts alone", asks('8Gi', { containers: [asks('4Gi')] }), 8],
  ['overhead is added', { containers: [asks('4Gi'), asks('1Gi')], overhead: { memory: '1Gi' } }, 6],
])('a pod needs of a node what kube-scheduler reserves: %s', (_, spec, gibibytes) => {
  expect(filterFailure(spec, `${gibibytes}Gi`)).toBeUndefined();
  expect(filterFailure(spec, `${gibibytes * 1024 - 1}Mi`)).toBe('the node has too little free memory');
});
