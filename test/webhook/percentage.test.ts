import { expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { admit, edited, kubeletEnv, pod, prefixed } from './fixtures.js';

const BOUND = prefixed({ 'assigned-memory': '3000', 'assigned-working-set': '1000' });
const envOf = ({ spec }) => kubeletEnv(spec.containers[0], {}, BOUND);

test('a container reads the bytes of its percentages from the Binding', () => {
  expect(envOf(admit(pod({ memory: '30%', 'working-set': '10%' })))).toMatchObject({
    GPUBATON_MEMORY: '3000',
    GPUBATON_WORKING_SET: '1000',
  });
});

test('a copy that asks for a size instead gets that size, and none of the old Binding', () => {
  const copy = admit(edited(admit(pod({ memory: '30%' })).pod, { memory: '1Gi', 'assigned-memory': '3000' }));
  expect(envOf(copy).GPUBATON_MEMORY).toBe(`${GiB}`);
  expect(Object.keys(copy.pod.metadata.annotations)).not.toContain('gpubaton.io/assigned-memory');
});

test("swap is that share of the operator's whole GPU, for each GPU", () => {
  const { spec } = admit(pod({ memory: '25%', gpus: '3' }), { wholeGpuSwap: 40 * GiB });
  expect(spec.containers[0].resources.requests.memory).toBe('30Gi');
});
