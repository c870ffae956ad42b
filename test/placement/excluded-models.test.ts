import { expect, test } from '@jest/globals';
import { explainScores } from '../../src/placement/explain/pod-report.js';
import { summarize } from '../../src/tools/scores/summary.js';
import { createScheduler, gpu, pod } from './fixtures.js';

const MODELS = { t4: 'Tesla T4', a10: 'NVIDIA A10', sxm: 'NVIDIA A100-SXM4-80GB', pcie: 'NVIDIA A100 80GB PCIe' };
const NODES = Object.fromEntries(Object.entries(MODELS).map(([name, model]) => [name, [gpu(name, 16, { model })]]));
const wanting = (models) => pod('p', { memory: '2Gi', 'gpu-model': models });
const refusalsOf = (models) => createScheduler(NODES).scheduler.filter(wanting(models), Object.keys(NODES));

test.each([
  ['!a10', ['t4', 'sxm', 'pcie']],
  ['! nvidia-tesla-t4, !A100', ['a10']],
  ['A100, !PCIe', ['sxm']],
  ['!80 GB, T4, A100', ['t4']],
])('%j leaves %j', (models, nodes) => {
  const refusals = refusalsOf(models);
  expect(Object.keys(NODES).filter((node) => !refusals.has(node))).toEqual(nodes);
});

test('a refusal says whether the model is excluded or not wanted', () => {
  const refusal = (why) => ({ reason: `node(s) had no suitable shared GPU (the model is ${why})`, unresolvable: true });
  expect(Object.fromEntries(refusalsOf('A100, !PCIe'))).toEqual({
    t4: refusal('not "A100"'),
    a10: refusal('not "A100"'),
    pcie: refusal('excluded by "!PCIe"'),
  });
});

test('a pod that excludes every model is advised to stop', () => {
  const { scheduler } = createScheduler({ a10: NODES.a10 });
  const report = explainScores(scheduler, { request: wanting('!A10').reading.request });
  expect(summarize(report)).toContain('remove gpubaton.io/gpu-model (fits on a10)');
});
