import { expect, test } from '@jest/globals';
import { pino } from 'pino';
import { envCdiKindFor } from '../../src/node-daemon/containers/stack.js';
import { checkRoute, withUnreachable } from '../../src/node-daemon/containers/gpu-route.js';
import { Inventory } from '../../src/node-daemon/nvml/inventory.js';
import { slotResource } from '../../src/node-daemon/kubelet/slots.js';
import { gpuOf } from './dra-fixtures.js';

const KIND = 'runtime.nvidia.com/gpu';

test.each([
  ['auto', 'void', KIND],
  // The legacy hook leaves the variable as the pod or NVIDIA's device plugin set it.
  ['auto', 'all', undefined],
  ['auto', 'GPU-a,GPU-b', undefined],
  ['auto', undefined, undefined],
  ['uuid', 'void', undefined],
  ['qualified', 'all', KIND],
])('with the names %s and NVIDIA_VISIBLE_DEVICES=%s in the daemon, the kind is %s', (names, value, kind) => {
  expect(envCdiKindFor(names, { NVIDIA_VISIBLE_DEVICES: value })).toBe(kind);
});

function allocateSlot(slotGpusBy, gpus) {
  const inventory = new Inventory(pino({ level: 'silent' }));
  inventory.update({ gpus, failures: [] });
  const host = { libraryDir: '/lib-dir', socketDir: '/socket-dir', preloadFile: false };
  return slotResource(inventory, { slotsPerGpu: 1, slotGpusBy, stack: { driverDir: '/driver' } }, host).allocate([]);
}

const GPUS = [gpuOf(0, { minor: 2 }), gpuOf(1, { minor: 1, healthy: false }), gpuOf(2, { minor: 0 })];

test('by volume mounts, a slot names every healthy GPU, since a failed one would stop the runtime', () => {
  const { mounts } = allocateSlot('volume-mounts', GPUS);
  expect(mounts.filter(({ hostPath }) => hostPath === '/dev/null').map(({ containerPath }) => containerPath)).toEqual(
    [0, 2].map((index) => `/var/run/nvidia-container-devices/${gpuOf(index).uuid}`),
  );
});

test('by device nodes, a slot brings the driver and the nodes of the minor numbers', () => {
  const { mounts, devices } = allocateSlot('device-nodes', GPUS);
  expect(mounts).toContainEqual({ hostPath: '/driver', containerPath: '/usr/local/nvidia', readOnly: true });
  expect(devices.map(({ hostPath }) => hostPath).join(' ')).toBe(
    '/dev/nvidiactl /dev/nvidia-uvm /dev/nvidia2 /dev/nvidia0',
  );
});

test.each([
  [{ minor: 0, mig: { parentUuid: 'GPU-p', index: 0 } }, 'it is a MIG instance'],
  [{}, 'no minor number'],
])('by device nodes, a GPU with %j is refused, and the others are still passed', (gpu, cause) => {
  const gpus = [gpuOf(0, gpu), gpuOf(1, { minor: 1 })];
  expect(() => checkRoute(gpus, 'device-nodes')).toThrow(cause);
  expect(withUnreachable(gpus, 'device-nodes')).toMatchObject([
    { healthy: false, problem: expect.stringContaining(cause) },
    { healthy: true },
  ]);
  expect(allocateSlot('device-nodes', gpus).devices.slice(2)).toMatchObject([{ hostPath: '/dev/nvidia1' }]);
});
