import { expect, test } from '@jest/globals';
import { checkLimitations } from '../../../src/tools/doctor/cluster/limitations.js';
import { checkDrivers, checkGpus, checkSlices } from '../../../src/tools/doctor/cluster/nodes.js';
import { runChecks } from '../../../src/tools/doctor/finding.js';
import { gpu } from '../../placement/fixtures.js';

const limitation = (reason, model = 'Tesla T4') => ({ index: 0, model, reason });

/** The findings on a cluster whose GPUNodes have these statuses, by node. */
function findingsOn(mode, statuses, devices = []) {
  const names = Object.keys(statuses);
  const read = {
    gpuNodes: names.map((name) => ({ metadata: { name }, status: { gpus: [], ...statuses[name] } })),
    nodes: names.map((name) => ({ metadata: { name, labels: { 'nvidia.com/gpu.present': 'true' } } })),
    ownPods: names.map((nodeName) => ({ metadata: { name: 'gpubaton-daemon-x' }, spec: { nodeName } })),
    slices: names.map((nodeName) => ({ spec: { nodeName, devices } })),
  };
  const facts = Object.fromEntries(Object.entries(read).map(([key, value]) => [key, { value }]));
  const checks = {
    drivers: checkDrivers,
    limitations: checkLimitations,
    gpus: mode === 'dra' ? checkSlices : checkGpus,
  };
  return runChecks(checks, { ...facts, mode, namespace: 'gpubaton' }).map(
    ({ status, message, fix }) => `${status}: ${message} -> ${fix}`,
  );
}

test.each(['annotations', 'dra'])('with %s, a GB10 is named as unsupported, and the driver is not blamed', (mode) => {
  expect(findingsOn(mode, { spark: { limitations: [limitation('NoMemoryFigure', 'NVIDIA GB10')] } })).toEqual([
    expect.stringMatching(/^warn: GPU 0 of spark: NVIDIA GB10 is unsupported/),
    expect.stringMatching(/^fail: no daemon has published .* -> for GPU 0 of spark, .*time-slicing/),
  ]);
});

test('GPUs in exclusive mode share one warning', () => {
  const status = { gpus: [gpu('g', 16, { exclusive: true })], limitations: [limitation('ExclusiveProcess')] };
  expect(findingsOn('annotations', { a: status, b: status })).toEqual([
    expect.stringMatching(/^warn: GPU 0 of a.*GPU 0 of b: .*EXCLUSIVE_PROCESS.* -> .*nvidia-smi -i 0 -c DEFAULT/),
    expect.stringMatching(/^ok: 2 healthy GPUs/),
  ]);
});

test.each(['annotations', 'dra'])('with %s, a prohibited GPU needs another mode, and a broken one a reset', (mode) => {
  const gpus = [gpu('g', 16, { healthy: false })];
  const last = (status) => findingsOn(mode, { a: status }, [{ taints: [{}] }]).at(-1);
  expect(last({ gpus, limitations: [limitation('Prohibited')] })).toMatch(/^fail: .* -> set the compute mode/);
  expect(last({ gpus })).toMatch(/^fail: .* -> .*reset the GPU/);
});
