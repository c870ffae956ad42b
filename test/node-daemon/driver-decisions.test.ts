import { describe, expect, test } from '@jest/globals';
import { findPciGpu, readKernel } from '../../src/node-daemon/driver/kernel.js';
import { findGpuLabel, whyOperatorNeedsDriver } from '../../src/node-daemon/driver/labels.js';
import { whyNotReady } from '../../src/node-daemon/driver/readiness.js';
import { RestartPolicy } from '../../src/node-daemon/driver/restart.js';
import { fakeKernel } from './fake-kernel.js';

const UPGRADE = 'nvidia.com/gpu-driver-upgrade-state';
const MIG = 'nvidia.com/mig.config.state';
const deploy = (operand) => `nvidia.com/gpu.deploy.${operand}`;

describe("the operator's labels", () => {
  const reasonFor = (labels, isCordoned = true) => whyOperatorNeedsDriver({ labels, isCordoned });

  test.each([
    [UPGRADE, 'pod-deletion-required'],
    [UPGRADE, 'drain-required'],
    [UPGRADE, 'node-maintenance-required'],
    [UPGRADE, 'pod-restart-required'],
    [UPGRADE, 'upgrade-failed'],
    [MIG, 'pending'],
    [MIG, 'rebooting'],
    [deploy('client'), 'paused-for-driver-upgrade'],
    [deploy('operator-validator'), 'mine_paused-for-driver-upgrade'],
    [deploy('dcgm-exporter'), 'paused-for-mig-change'],
  ])('%s=%s releases the GPUs, where the device plugin is turned off too', (key, value) => {
    expect(reasonFor({ [deploy('device-plugin')]: 'false', [key]: value })).toContain(`(${key}=${value})`);
  });

  test.each([
    [UPGRADE, 'upgrade-required'],
    [UPGRADE, 'cordon-required'],
    [UPGRADE, 'wait-for-jobs-required'],
    [UPGRADE, 'validation-required'],
    [UPGRADE, 'upgrade-done'],
    [MIG, 'success'],
    [MIG, 'failed'],
    [deploy('client'), 'false'],
    [deploy('nvsm'), ''],
    [deploy('driver'), 'pre-installed'],
    ['example.com/state', 'paused-for-lunch'],
  ])('%s=%s does not', (key, value) => expect(reasonFor({ [key]: value })).toBeUndefined());

  test('nor does a failed upgrade on a node that has been uncordoned', () => {
    expect(reasonFor({ [UPGRADE]: 'upgrade-failed' }, false)).toBeUndefined();
  });
});

describe('what shows that a node has a GPU', () => {
  test.each([
    ['nvidia.com/gpu.present', 'true', true],
    ['nvidia.com/gpu.present', 'false', false],
    ['feature.node.kubernetes.io/pci-0302_10de.present', 'true', true],
    ['cloud.google.com/gke-accelerator', 'nvidia-l4', true],
    ['karpenter.k8s.aws/instance-gpu-manufacturer', 'amd', false],
    ['constructor', 'true', false],
  ])('%s=%s: %s', (key, value, shows) => {
    expect(findGpuLabel({ [key]: value })).toBe(shows ? `${key}=${value}` : undefined);
  });

  test("on the PCI bus, only NVIDIA's display devices that are not passed through", async () => {
    const kernel = fakeKernel();
    kernel.plugIn('0000:00:01.0', { vendor: '0x1a03', pciClass: '0x030000' });
    kernel.plugIn('0000:00:02.0', { pciClass: '0x060400' });
    kernel.plugIn('0000:00:03.0', { driver: 'vfio-pci' });
    kernel.plugIn('0000:00:04.0', { driver: 'nouveau' });
    expect(await findPciGpu(kernel.root)).toBeUndefined();
    kernel.plugIn('0000:3b:00.0');
    expect(await findPciGpu(kernel.root)).toBe('0000:3b:00.0');
  });

  test('the kernel tells of the module, of another version of it and of MIG instances', async () => {
    const kernel = fakeKernel();
    const read = () => readKernel(kernel.root);
    expect((await read()).module).toBe('absent');
    kernel.remove('proc/modules');
    expect((await read()).module).toBe('unknown');
    kernel.loadModule('570.1');
    const first = await read();
    kernel.addMigInstance(3);
    expect(await read()).toEqual({ module: 'loaded', driverId: first.driverId, migLayout: 'gpu0/mig/gi3/ci0' });
    kernel.loadModule('580.1');
    expect((await read()).driverId).not.toBe(first.driverId);
  });
});

describe('a daemon that sees no GPU', () => {
  const blind = { cause: 'no library', evidence: 'PCI device 1', labels: {}, module: 'loaded', inContainer: true };

  test('is not ready on a node that has one, and says what to do', () => {
    expect(whyNotReady(blind)).toMatch(/has a GPU \(PCI device 1\).*no library.*runtimeClassName/);
    expect(whyNotReady({ ...blind, inContainer: false })).toMatch(/no library$/);
    expect(whyNotReady({ ...blind, module: 'absent' })).toMatch(/kernel module is not loaded; install the driver$/);
  });

  test.each([
    { evidence: undefined },
    { labels: { 'nvidia.com/gpu.workload.config': 'vm-passthrough' } },
    { labels: { [deploy('vgpu-manager')]: 'true' } },
    { labels: { [deploy('operands')]: 'false' } },
  ])('is ready given %j', (change) => expect(whyNotReady({ ...blind, ...change })).toBeUndefined());
});

describe('a restart', () => {
  const ABSENT = { module: 'absent', driverId: '', migLayout: '' };
  const UNKNOWN = { ...ABSENT, module: 'unknown' };
  const LOADED = { module: 'loaded', driverId: 'a', migLayout: '' };
  const BLIND = { sees: 'nothing', hasLibrary: false, kernel: ABSENT, labels: {}, nodeHasGpu: true };
  const RELEASE = Symbol('release');

  /** The second at which the daemon exits, within an hour. `changes` says what is different from which second on. */
  function exitsAt(changes, restarts = 0) {
    const policy = new RestartPolicy(restarts);
    let seen = BLIND;
    for (let second = 0; second < 3600; second++) {
      if (changes[second]?.[RELEASE]) policy.noteRelease();
      seen = { ...seen, ...changes[second] };
      if (policy.decide({ ...seen, now: second * 1000 })?.isDue) return second;
    }
    return 'never';
  }
  const working = (sees) => ({ sees, hasLibrary: true, kernel: LOADED });
  const version = (full) => ({ labels: { 'nvidia.com/cuda.driver-version.full': full } });

  test.each([
    ['waits for the module', 'never', {}],
    ['follows the module', 903, { 900: { kernel: LOADED } }],
    ['never comes on a node without a GPU', 'never', { 0: { nodeHasGpu: false }, 5: { kernel: LOADED } }],
    [
      'nor on a node for virtual machines',
      'never',
      { 0: { labels: { 'nvidia.com/gpu.workload.config': 'vm-vgpu' } }, 5: { kernel: LOADED } },
    ],
    ['is not needed if the GPUs appear in place', 'never', { 5: { kernel: LOADED }, 6: working('gpus') }],
    ['follows a driver folder that fills', 8, { 0: { kernel: LOADED }, 5: { hasLibrary: true } }],
    ['follows the label of a new driver', 8, { 0: { kernel: UNKNOWN }, 5: version('580.1') }],
    [
      'takes the first sight of that label for no news',
      30,
      { 0: { kernel: LOADED, labels: undefined }, 5: version('580.1') },
    ],
    [
      'is not tried on a hunch without operands',
      'never',
      { 0: { kernel: LOADED, labels: { [deploy('operands')]: 'false' } } },
    ],
    ['follows the module there', 8, { 0: { labels: { [deploy('operands')]: 'false' } }, 5: { kernel: LOADED } }],
    ['does not fix a failed GPU', 'never', { 0: working('gpus'), 5: { sees: 'failures' } }],
    ['is not needed after a GPU reset', 'never', { 0: working('gpus'), 5: { [RELEASE]: true } }],
    [
      'follows an upgrade that left the library stale',
      8,
      { 0: working('gpus'), 5: { [RELEASE]: true, sees: 'nothing' } },
    ],
    [
      'waits for the new module if the labels are back first',
      203,
      { 0: working('gpus'), 5: { [RELEASE]: true, sees: 'nothing', kernel: ABSENT }, 200: { kernel: LOADED } },
    ],
    [
      "waits for the operator's validation",
      40,
      { 5: { kernel: LOADED, labels: { [UPGRADE]: 'validation-required' } }, 40: { labels: {} } },
    ],
    ['but not for ever', 65, { 5: { kernel: LOADED, labels: { [UPGRADE]: 'validation-required' } } }],
    ['leaves a steady MIG layout alone', 'never', { 0: working('mig'), 5: version('580.1') }],
    ['follows a release in MIG mode, whatever NVML shows', 8, { 0: working('mig'), 5: { [RELEASE]: true } }],
    ['follows a new MIG instance', 8, { 0: working('mig'), 5: { kernel: { ...LOADED, migLayout: 'gi1' } } }],
  ])('%s', (_name, second, changes) => expect(exitsAt(changes)).toBe(second));

  test.each([LOADED, UNKNOWN])(
    "with the module $module, fruitless ones slow down past the kubelet's back-off",
    (kernel) => {
      expect([0, 1, 2, 3, 50].map((restarts) => exitsAt({ 0: { kernel } }, restarts))).toEqual([30, 60, 120, 660, 660]);
    },
  );
});
