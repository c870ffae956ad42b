import { expect, test } from '@jest/globals';
import { checkDrivers, checkGpus, checkSlices } from '../../../src/tools/doctor/cluster/nodes.js';
import { problemOf } from '../../../src/model/driver-state.js';
import { summarize } from '../../../src/node-daemon/cluster/summary.js';

const RELEASED = { state: 'released', reason: 'the MIG layout is being changed' };
const WAITING = { state: 'waiting', reason: 'the driver lists no GPU' };

/** One node, whose daemon is in this state. */
function factsOf(mode, driver, { oldCrd = false, taints = true } = {}) {
  const gpus = [
    { index: 0, model: 'T4', memoryBytes: 1, managedMemory: true, healthy: false, problem: problemOf(driver) },
  ];
  const status = { gpus: mode === 'dra' ? [] : gpus, summary: summarize(gpus), driver: oldCrd ? undefined : driver };
  const read = {
    gpuNodes: [{ metadata: { name: 'a' }, status }],
    slices: [{ spec: { nodeName: 'a', devices: taints ? [{ taints: [{}] }] : [] } }],
    nodes: [{ metadata: { name: 'a', labels: { 'nvidia.com/gpu.present': 'true' } } }],
    ownPods: [{ metadata: { name: 'gpubaton-daemon-x' }, spec: { nodeName: 'a' } }],
  };
  return { mode, namespace: 'g', ...Object.fromEntries(Object.entries(read).map(([key, value]) => [key, { value }])) };
}
const verdictsOn = (facts) => [checkDrivers(facts), (facts.mode === 'dra' ? checkSlices : checkGpus)(facts)].flat();

test.each([
  ['annotations', {}],
  ['annotations', { oldCrd: true }],
  ['dra', {}],
  ['dra', { taints: false }],
])('with %s and %j, released GPUs are a warning, and GPUs without a driver a failure', (mode, options) => {
  const [released, waiting] = [RELEASED, WAITING].map((driver) => verdictsOn(factsOf(mode, driver, options)));
  expect(released.map(({ status }) => status)).toEqual(['warn', 'warn']);
  expect(JSON.stringify(released)).toContain('a: GPUs released for maintenance: the MIG layout is being changed');
  expect(waiting.map(({ status }) => status)).toEqual(['warn', 'fail']);
  expect(JSON.stringify([released, waiting])).not.toContain('reboot');
});
