// What a container reads of its GPUs, once an extender has bound its pod.
import { describe, expect, test } from '@jest/globals';
import { writeAssignment } from '../../src/model/assignment.js';
import { runCli } from '../support/processes.js';
import { admit, edited, kubeletEnv, pod } from './fixtures.js';

const KIND = 'runtime.nvidia.com/gpu';
const binding = (uuids, kind = undefined) => writeAssignment({ uuids, share: { activity: 0.3 } }, kind);
/** An extender of the first release writes no device names. */
const releasedBinding = (uuids) => ({ 'gpubaton.io/assigned': uuids.join() });

const withApp = (container, keys = {}) =>
  pod({ memory: '8Gi', ...keys }, { containers: [{ name: 'app', ...container }] });
const envOf = (object, settings, annotations) =>
  kubeletEnv(admit(object, settings).spec.containers[0], {}, annotations);
const PRIVILEGED = { securityContext: { privileged: true } };

describe('NVIDIA_VISIBLE_DEVICES', () => {
  test.each([
    ['none', '1', binding(['A'], KIND), 'A'],
    ['single-gpu', '1', binding(['A'], KIND), `${KIND}=A`],
    ['single-gpu', '2', binding(['A', 'B'], KIND), 'A,B'],
    ['all', '1', binding(['A'], KIND), `${KIND}=A`],
    ['all', '2', binding(['A', 'B'], KIND), `${KIND}=A,${KIND}=B`],
    ['all', '1', binding(['A']), 'A'],
    ['all', '2', binding(['A', 'B']), 'A,B'],
    ['all', '1', releasedBinding(['A']), 'A'],
    ['single-gpu', '2', releasedBinding(['A', 'B']), 'A,B'],
    ['all', '1', {}, ''],
  ])(
    'with names qualified for %s, %s GPUs and the Binding %j is "%s"',
    (qualifiedNames, gpus, annotations, expected) => {
      expect(envOf(withApp({}, { gpus }), { qualifiedNames }, annotations).NVIDIA_VISIBLE_DEVICES).toBe(expected);
    },
  );

  test("is right in the place of a user's own, and on a copy of a pod that was admitted with bare UUIDs", () => {
    const own = withApp({ env: [{ name: 'NVIDIA_VISIBLE_DEVICES', value: 'all' }] });
    for (const object of [own, admit(own).pod]) {
      const env = envOf(object, { qualifiedNames: 'all' }, binding(['A'], KIND));
      expect(env.NVIDIA_VISIBLE_DEVICES).toBe(`${KIND}=A`);
    }
  });

  test.each([
    ['ours', `${KIND}=A`],
    ['nvidia-cdi', `${KIND}=A`],
    ['nvidia-legacy', 'A'],
    ['gvisor', 'A'],
  ])('in a pod that chooses the runtime class %s is "%s"', (runtimeClassName, expected) => {
    const settings = { qualifiedNames: 'all', runtimeClass: 'ours' };
    const env = envOf(pod(undefined, { runtimeClassName }), settings, binding(['A'], KIND));
    expect(env.NVIDIA_VISIBLE_DEVICES).toBe(expected);
  });

  test.each(['assigned-devices', 'assigned-prefix'])('cannot be set through a forged %s', (key) => {
    const { pod: admitted, warnings } = admit(withApp({}, { [key]: 'all,' }));
    expect(admitted.metadata.annotations).not.toHaveProperty([`gpubaton.io/${key}`]);
    expect(warnings).toEqual([expect.stringContaining('only the scheduler assigns GPUs')]);
  });

  test.each(['volume-mounts', 'device-nodes'])('is left to the device plugin by %s', (gpuBy) => {
    const env = envOf(withApp({}), { gpuBy }, binding(['A']));
    expect(env).toMatchObject({ CUDA_VISIBLE_DEVICES: 'A', GPUBATON_ASSIGNED: 'A' });
    expect(env).not.toHaveProperty('NVIDIA_VISIBLE_DEVICES');
  });
});

describe('CUDA_VISIBLE_DEVICES', () => {
  const setTo = (value, container = {}, keys = {}) =>
    withApp({ ...container, env: [{ name: 'CUDA_VISIBLE_DEVICES', value }] }, keys);

  test('keeps a privileged container to its GPUs, by their bare UUIDs, and no other container has it', () => {
    const annotations = binding(['A', 'B'], KIND);
    const env = envOf(withApp(PRIVILEGED, { gpus: '2' }), { qualifiedNames: 'all' }, annotations);
    expect(env).toMatchObject({ CUDA_VISIBLE_DEVICES: 'A,B', GPUBATON_ASSIGNED: 'A,B' });
    expect(envOf(withApp({}), {}, annotations)).not.toHaveProperty('CUDA_VISIBLE_DEVICES');
  });

  test("of the user's own stays, for the library to translate", () => {
    const env = envOf(setTo('0', PRIVILEGED), {}, binding(['A']));
    expect(env).toMatchObject({ CUDA_VISIBLE_DEVICES: '0', GPUBATON_ASSIGNED: 'A' });
  });

  test('is taken back when the pod opts out', () => {
    const { pod: admitted } = admit(withApp(PRIVILEGED));
    expect(admit(edited(admitted, { share: 'false' })).spec.containers).toEqual([{ name: 'app', ...PRIVILEGED }]);
  });

  test.each(['0', '1', '1,0', ' 0, 1', '0,', '0,-1,7', '$(RANK)'])('"%s" can work with two GPUs', (value) => {
    expect(admit(setTo(value, {}, { gpus: '2' })).warnings).toEqual([]);
  });

  test.each([
    ['2', 'numbered from 0 (gpubaton.io/gpus is 2)'],
    ['0,1,2,3', 'numbered from 0'],
    ['', 'hides every GPU'],
    [undefined, 'hides every GPU'],
    ['-1', 'hides every GPU'],
    ['all', 'is not a list of GPU indexes'],
    ['0,0', 'lists a GPU twice'],
    ['GPU-8932f937', 'may not assign'],
    ['$(NVIDIA_VISIBLE_DEVICES)', 'need not be a list of UUIDs'],
  ])('%j gets a warning', (value, cause) => {
    expect(admit(setTo(value, {}, { gpus: '2' })).warnings).toEqual([expect.stringContaining(cause)]);
  });

  test('gets no warning in a container without the GPU', () => {
    const helper = { name: 'helper', env: [{ name: 'CUDA_VISIBLE_DEVICES', value: '' }] };
    expect(
      admit(pod({ memory: '8Gi', containers: 'app' }, { containers: [{ name: 'app' }, helper] })).warnings,
    ).toEqual([]);
  });
});

describe('tolerations', () => {
  const GPU = { key: 'nvidia.com/gpu', operator: 'Exists', effect: 'NoSchedule' };
  const tolerating = (...tolerations) => pod(undefined, { tolerations });

  test("of the GPU taint come after the pod's own, and are taken back when it opts out", () => {
    const own = { key: 'nvidia.com/gpu', operator: 'Exists', effect: 'NoExecute' };
    const { pod: admitted, spec } = admit(tolerating(own));
    expect(spec.tolerations).toEqual([own, GPU]);
    expect(admit(edited(admitted, { share: 'false' })).spec.tolerations).toEqual([own]);
  });

  test.each([GPU, { key: 'nvidia.com/gpu', value: 'a100' }])("leave the pod's own %j to decide", (own) => {
    const { pod: admitted, spec } = admit(tolerating(own));
    expect(spec.tolerations).toEqual([own]);
    expect(admit(edited(admitted, { share: 'false' })).spec.tolerations).toEqual([own]);
  });

  test.each([
    [[], [GPU]],
    [['--tolerate=sku, nvidia.com/gpu'], [{ ...GPU, key: 'sku' }, GPU]],
    [['--no-tolerate'], undefined],
  ])('follow the flags %j', async (flags, expected) => {
    const { stdout } = await runCli(['inject', '-f', 'examples/notebook.yaml', '-o', 'json', ...flags]);
    expect(JSON.parse(stdout).spec.tolerations).toEqual(expected);
  });

  test('are refused for a whole taint in the place of its key', async () => {
    const { code, stderr } = await runCli(['inject', '-f', 'examples/notebook.yaml', '--tolerate=sku=gpu:NoSchedule']);
    expect([code, stderr]).toEqual([1, expect.stringContaining("is not a taint's key")]);
  });
});
