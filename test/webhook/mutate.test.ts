import { describe, expect, test } from '@jest/globals';
import { mutatePod } from '../../src/webhook/mutate.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { admit, containersOf, edited, kubeletEnv, LIBRARY, pod, preloaded } from './fixtures.js';

const app = (fields, keys = undefined) => pod(keys, { containers: [{ name: 'app', ...fields }] });

test('all that a pod gets', () => {
  expect(admit(pod({ memory: '8Gi', 'working-set': '1Gi' }))).toMatchObject({ warnings: [] });
  expect(admit(pod({ memory: '8Gi', 'working-set': '1Gi' })).pod).toEqual(
    pod(
      {
        memory: '8Gi',
        'working-set': '1Gi',
        injected:
          '{"version":1,"containers":[{"name":"app","preload":{"renamed":0},"swap":{"request":8589934592}}],"tolerations":["nvidia.com/gpu"],"schedulerName":"gpubaton-scheduler"}',
      },
      {
        schedulerName: 'gpubaton-scheduler',
        tolerations: [{ key: 'nvidia.com/gpu', operator: 'Exists', effect: 'NoSchedule' }],
        containers: [
          {
            name: 'app',
            env: [
              { name: 'LD_PRELOAD', value: LIBRARY },
              {
                name: 'NVIDIA_VISIBLE_DEVICES',
                valueFrom: {
                  fieldRef: { apiVersion: 'v1', fieldPath: "metadata.annotations['gpubaton.io/assigned']" },
                },
              },
              { name: 'GPUBATON_SOCKET_DIR', value: '/run/gpubaton' },
              { name: 'GPUBATON_MEMORY', value: '8589934592' },
              { name: 'GPUBATON_WORKING_SET', value: '1073741824' },
              { name: 'GPUBATON_ANNOTATIONS', value: expect.stringContaining('"gpubaton.io/working-set":"1Gi"') },
            ],
            volumeMounts: [
              { name: 'gpubaton-library', mountPath: '/opt/gpubaton/lib', readOnly: true },
              { name: 'gpubaton-socket', mountPath: '/run/gpubaton', readOnly: true },
            ],
            resources: { requests: { memory: '8Gi' }, limits: { 'gpubaton.io/gpu': '1' } },
          },
        ],
        volumes: [
          { name: 'gpubaton-library', hostPath: { path: '/opt/gpubaton/lib', type: 'Directory' } },
          { name: 'gpubaton-socket', hostPath: { path: '/run/gpubaton', type: 'DirectoryOrCreate' } },
        ],
      },
    ),
  );
});

describe('annotations', () => {
  test.each([
    [{ share: 'true' }, undefined, '16Gi'],
    [{ share: 'true', gpus: '2' }, undefined, '32Gi'],
    [{ memory: '8 GB' }, '8000000000', '8G'],
    [{ memory: '1.5gi', gpus: '3' }, '1610612736', '4608Mi'],
    [{ memory: '1Gi', activity: 'batch', 'gpu-model': 'T4', 'max-thrash-risk': '5%' }, '1073741824', '1Gi'],
  ])('%j declares %s bytes and reserves %s', (keys, declared, reserved) => {
    const admitted = admit(pod(keys));
    const [container] = admitted.spec.containers;
    expect(kubeletEnv(container).GPUBATON_MEMORY).toBe(declared);
    expect(container.resources).toEqual({ requests: { memory: reserved }, limits: { 'gpubaton.io/gpu': '1' } });
    expect(admitted.pod.metadata.annotations).toMatchObject(pod(keys).metadata.annotations);
  });

  test.each([
    [pod({}), []],
    [{ spec: { containers: 'misshapen' } }, []],
    [pod({ share: 'false', memory: 'junk' }), []],
    [
      pod({ gpus: '2' }),
      ['gpubaton.io/gpus has no effect until gpubaton.io/memory or gpubaton.io/share: "true" is set'],
    ],
    [pod({ memroy: '8Gi' }), ['unknown annotation "gpubaton.io/memroy" is ignored; did you mean gpubaton.io/memory?']],
    [
      { ...pod(), metadata: { annotations: { 'gpubaton.io/memory': '8Gi', 'kubernetes.io/config.mirror': 'hash' } } },
      ['a static pod is never scheduled, so it gets no shared GPU; use a DaemonSet'],
    ],
  ])('%j is left alone', (object, warnings) => {
    expect(mutatePod(object, DEFAULT_SETTINGS)).toEqual({ allowed: true, pod: object, warnings });
  });

  test.each([[{ memory: '8Gi' }], [{ share: 'false' }]])('a user-written assignment is dropped from %j', (keys) => {
    const admitted = admit(pod({ ...keys, assigned: 'GPU-a', 'assigned-share': '{}' }));
    expect(admitted.pod).toEqual(admit(pod(keys)).pod);
    expect(admitted.warnings).toEqual(['gpubaton.io/assigned is dropped, since only the scheduler assigns GPUs']);
  });

  test('a copy of a bound pod loses its CDI annotations with its assignment, and other pods keep theirs', () => {
    const key = 'nvidia.cdi.k8s.io/container.app';
    const [copy, other] = [pod({ memory: '8Gi', assigned: 'GPU-a' }), pod({ share: 'false' })];
    for (const { metadata } of [copy, other]) metadata.annotations[key] = 'nvidia.com/gpu=GPU-a';
    expect(admit(copy).pod).toEqual(admit(pod({ memory: '8Gi' })).pod);
    expect(admit(other).pod).toEqual(other);
  });

  test.each([
    [{}, ['app', 'proxy']],
    [{ containers: 'proxy' }, ['proxy']],
    [{ containers: 'app, sidecar,setup' }, ['setup', 'sidecar', 'app']],
  ])('with %j the GPU goes to %j, and the rest is untouched', (keys, names) => {
    const spec = {
      initContainers: [{ name: 'setup' }, { name: 'sidecar', restartPolicy: 'Always' }],
      containers: [{ name: 'app' }, { name: 'proxy' }],
    };
    const containers = containersOf(admit(pod({ memory: '8Gi', ...keys }, spec)).spec);
    const hasGpu = (container) => preloaded(container).includes(LIBRARY);
    expect(containers.filter(hasGpu).map(({ name }) => name)).toEqual(names);
    expect(containers.filter((each) => !hasGpu(each))).toEqual(
      containersOf(spec).filter(({ name }) => !names.includes(name)),
    );
  });
});

describe("the user's LD_PRELOAD", () => {
  const sources = { map: { LD_PRELOAD: '/map.so', PRELOAD: '/prefixed.so' }, secret: { LD_PRELOAD: '/secret.so' } };
  const literal = (value) => ({ name: 'LD_PRELOAD', value });
  const from = (kind, name, optional = undefined) => ({
    name: 'LD_PRELOAD',
    valueFrom: { [kind]: { name, key: 'LD_PRELOAD', optional } },
  });
  const map = { configMapRef: { name: 'map' } };

  test.each([
    ['a value', { env: [literal('/a.so /b.so')] }, ['/a.so', '/b.so']],
    ['an empty value', { env: [literal('')], envFrom: [map] }, []],
    ['the later of two', { env: [literal('/a.so'), literal('/b.so')] }, ['/b.so']],
    ['a value that has ours', { env: [literal(`/a.so:${LIBRARY}`)] }, ['/a.so']],
    ['a ConfigMap key', { env: [from('configMapKeyRef', 'map')] }, ['/map.so']],
    ['a Secret key', { env: [from('secretKeyRef', 'secret')] }, ['/secret.so']],
    ['a missing optional key', { env: [from('configMapKeyRef', 'none', true)] }, []],
    ['a value behind such a key', { env: [literal('/a.so'), from('secretKeyRef', 'none', true)] }, ['/a.so']],
    ['envFrom', { envFrom: [map] }, ['/map.so']],
    ['the later envFrom', { envFrom: [map, { secretRef: { name: 'secret' } }] }, ['/secret.so']],
    ['envFrom with a prefix', { envFrom: [{ ...map, prefix: 'LD_' }] }, ['/prefixed.so']],
    ['envFrom with another prefix', { envFrom: [{ ...map, prefix: 'APP_' }] }, []],
    ['envFrom without it', { envFrom: [{ configMapRef: { name: 'none' } }] }, []],
    ['a value that extends envFrom', { envFrom: [map], env: [literal('$(LD_PRELOAD):/a.so')] }, ['/map.so', '/a.so']],
  ])('%s', (_name, fields, users) => {
    const [container] = admit(app(fields)).spec.containers;
    expect(preloaded(container, sources)).toEqual([...users, LIBRARY]);
  });

  test('one that a later webhook sets is kept on reinvocation', () => {
    const injected = admit(pod()).pod;
    injected.spec.containers[0].env.push(literal('/agent.so'));
    expect(preloaded(admit(injected).spec.containers[0])).toEqual(['/agent.so', LIBRARY]);
  });
});

test("a user's own value for one of our variables is dropped, with a warning", () => {
  const { spec, warnings } = admit(app({ env: [{ name: 'NVIDIA_VISIBLE_DEVICES', value: 'all' }] }));
  expect(spec.containers[0].env.filter(({ name }) => name === 'NVIDIA_VISIBLE_DEVICES')).toEqual([
    { name: 'NVIDIA_VISIBLE_DEVICES', valueFrom: { fieldRef: expect.any(Object) } },
  ]);
  expect(warnings).toEqual([
    'container "app": its own NVIDIA_VISIBLE_DEVICES is dropped, since the scheduler picks the GPUs',
  ]);
});

describe('scheduling', () => {
  test.each([
    ['default-scheduler', {}, 'gpubaton-scheduler', []],
    [undefined, { schedulerName: 'ours' }, 'ours', []],
    ['default-scheduler', { schedulerName: undefined }, 'default-scheduler', []],
    [
      'volcano',
      {},
      'volcano',
      ['schedulerName "volcano" is kept; the pod gets a GPU only if that scheduler calls the gpubaton extender'],
    ],
  ])('schedulerName %s with %j becomes %s', (schedulerName, settings, wanted, warnings) => {
    const admitted = admit(pod(undefined, { schedulerName }), settings);
    expect([admitted.spec.schedulerName, admitted.warnings]).toEqual([wanted, warnings]);
  });

  const affinity = (nodeSelectorTerms) => ({
    nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } },
  });
  const zone = (name) => ({ matchExpressions: [{ key: 'zone', operator: 'In', values: [name] }] });
  const onNode = { matchFields: [{ key: 'metadata.name', operator: 'In', values: ['node-a'] }] };

  test.each([
    ['none', undefined, [onNode]],
    [
      'alternatives',
      affinity([zone('a'), {}, zone('b')]),
      [{ ...zone('a'), ...onNode }, {}, { ...zone('b'), ...onNode }],
    ],
  ])('nodeName joins the affinity: %s', (_name, own, terms) => {
    const { spec, warnings } = admit(pod(undefined, { nodeName: 'node-a', affinity: own }));
    expect([spec.nodeName, spec.affinity]).toEqual([undefined, affinity(terms)]);
    expect(warnings).toEqual([
      `nodeName "node-a" became node affinity, so the pod waits for a GPU there and must tolerate the node's taints`,
    ]);
  });
});

describe('a pod that was injected before', () => {
  const original = pod(undefined, {
    nodeName: 'node-a',
    future: { field: [1] },
    containers: [
      {
        name: 'app',
        future: true,
        env: [{ name: 'LD_PRELOAD', valueFrom: { secretKeyRef: { name: 's', key: 'k' } }, future: 1 }],
        resources: { requests: { memory: '1Gi' }, limits: { memory: '2Gi' }, claims: [{ name: 'c' }] },
      },
    ],
  });
  const injected = () => admit(original).pod;

  test('is not injected twice when restored from a bound pod', () => {
    const restored = edited(injected(), { assigned: 'GPU-a' });
    restored.spec.nodeName = 'node-a';
    expect(admit(restored).pod).toEqual(injected());
  });

  test('follows an edited request', () => {
    const keys = { memory: '2Gi' };
    expect(admit(edited(injected(), keys)).pod).toEqual(admit(edited(original, keys)).pod);
  });

  test('is as it was, unknown fields included, once it opts out', () => {
    expect(admit(edited(injected(), { share: 'false' })).pod).toEqual(edited(original, { share: 'false' }));
  });

  test('is followed by container name when a sidecar is put first', () => {
    const meshed = injected();
    meshed.spec.containers.unshift({ name: 'mesh' });
    const [mesh, container] = admit(meshed).spec.containers;
    const [earlier] = injected().spec.containers;
    const env = earlier.env.with(-1, { name: 'GPUBATON_ANNOTATIONS', value: expect.stringContaining('mesh') });
    expect([mesh.resources.requests, container]).toEqual([undefined, { ...earlier, env }]);
  });

  test.each(['junk', '{"version":2,"containers":[]}'])('gets a warning and one library if its record is %s', (text) => {
    const { spec, warnings } = admit(edited(injected(), { injected: text }));
    expect(warnings).toEqual([
      "gpubaton.io/injected is unreadable, so memory added for swap earlier counts as the pod's own",
    ]);
    expect(preloaded(spec.containers[0], { s: { k: '/a.so' } })).toEqual(['/a.so', LIBRARY]);
    expect(spec.volumes).toHaveLength(2);
  });
});

const limited = (limits, keys = undefined) => app({ resources: { limits } }, keys);

test.each([
  [
    pod({ memory: '512m', gpus: '0.5' }),
    'gpubaton.io/memory: "512m" means thousandths of a byte in Kubernetes; write "512Mi"\n' +
      'gpubaton.io/gpus: "0.5" is not a whole number from 1 to 64; for part of a GPU, write "1" and set gpubaton.io/memory',
  ],
  [
    pod({ memory: '8Gi', containers: 'ap' }),
    'gpubaton.io/containers: "ap" is not a container of this pod; did you mean "app"?',
  ],
  ...['nvidia.com/gpu', 'nvidia.com/mig-1g.5gb', 'nvshare.com/gpu'].map((resource) => [
    limited({ [resource]: 1 }),
    `container "app" asks for ${resource} as well as a shared GPU; remove that resource, or list only the other containers in gpubaton.io/containers`,
  ]),
  [
    limited({ 'gpubaton.io/gpu': '1' }, {}),
    'container "app" asks for gpubaton.io/gpu, but the pod does not opt in; set the annotation gpubaton.io/memory or gpubaton.io/share: "true"',
  ],
  [
    limited({ 'gpubaton.io/gpu': '2' }),
    'container "app" asks for gpubaton.io/gpu: 2, which is not a count of GPUs; remove the resource, and set the annotation gpubaton.io/gpus',
  ],
  [
    pod(undefined, { initContainers: [{ name: 'setup', resources: { limits: { 'gpubaton.io/gpu': '1' } } }] }),
    'container "setup" asks for gpubaton.io/gpu, but does not get the GPU; name it in gpubaton.io/containers, or remove the resource',
  ],
  [
    pod(undefined, { volumes: [{ name: 'gpubaton-socket', emptyDir: {} }] }),
    'the volume name "gpubaton-socket" is needed by gpubaton; give yours another',
  ],
  [
    app({ volumeMounts: [{ name: 'mine', mountPath: '/run/gpubaton/' }] }),
    'container "app" has a mount at /run/gpubaton, where gpubaton needs its own; move or remove it',
  ],
  [
    limited({ memory: '4GB' }),
    'spec.containers[0].resources.limits.memory is not a Kubernetes quantity; write one such as "4Gi" or "500m"',
  ],
  [pod(undefined, { containers: [] }), 'spec.containers is empty; fill it in'],
])('refusal %#', (object, message) => {
  const outcome = mutatePod(object, DEFAULT_SETTINGS);
  expect([outcome.allowed, outcome.errors?.join('\n')]).toEqual([false, message]);
});
