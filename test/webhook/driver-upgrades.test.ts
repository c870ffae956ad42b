import { expect, test } from '@jest/globals';
import { admit, edited, pod } from './fixtures.js';

const ON = { evictForDriverUpgrades: true };
const amounts = ({ spec }) => spec.containers.map(({ resources }) => resources?.limits?.['nvidia.com/gpu']);
const again = (outcome, keys = {}) => edited(outcome.pod, keys);
const asking = (amount) => ({ name: 'other', resources: { limits: { 'nvidia.com/gpu': amount } } });

test('only with the setting does a sharing pod name nvidia.com/gpu, and no other pod does', () => {
  expect(amounts(admit(pod(), ON))).toEqual(['0']);
  expect(amounts(admit(pod()))).toEqual([undefined]);
  expect(admit(pod({}), ON).spec).toEqual(pod({}).spec);
});

test('the zero is on a regular container even if only an init container shares', () => {
  const object = pod({ memory: '8Gi', containers: 'setup' }, { initContainers: [{ name: 'setup' }] });
  expect(amounts(admit(object, ON))).toEqual(['0']);
});

test('the zero is taken back, but not an amount that the user wrote', () => {
  expect(amounts(admit(again(admit(pod(), ON))))).toEqual([undefined]);
  expect(admit(again(admit(pod(), ON), { memory: undefined }), ON).spec).toEqual(pod().spec);
  for (const amount of ['0', '1']) {
    const object = pod({ memory: '8Gi', containers: 'app' }, { containers: [asking(amount), { name: 'app' }] });
    expect(amounts(admit(again(admit(object, ON))))).toEqual([amount, undefined]);
  }
});
