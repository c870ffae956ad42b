// What the chart renders, with Helm alone.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { DEFAULT_POLICY, policySchema } from '../../src/model/policy.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { webhookConfiguration } from '../../src/webhook/registration.js';
import { runCli } from '../support/processes.js';
import { CHART, find, podOf, render } from './chart/helm.js';

const read = (...path) => readFileSync(join(...path), 'utf8');
const OWN = { scheduler: { mode: 'own' } };

test('the values, their schema and their reference have the same keys and defaults', () => {
  const { global, ...properties } = JSON.parse(read(CHART, 'values.schema.json')).properties;
  expect(global).toBeDefined();
  function leaves(schemas, values, prefix) {
    expect(Object.keys(values)).toEqual(Object.keys(schemas));
    return Object.entries(schemas).flatMap(([key, schema]) => {
      if (!schema.properties) return [[prefix + key, values[key]]];
      expect(schema.additionalProperties).toBe(false);
      return leaves(schema.properties, values[key], `${prefix}${key}.`);
    });
  }
  const rows = [...read(PACKAGE_ROOT, 'docs/values.md').matchAll(/^\| `(\S+)` \| `(.+?)` \|/gm)];
  expect(Object.fromEntries(rows.map(([, key, text]) => [key, parse(text)]))).toEqual(
    Object.fromEntries(leaves(properties, parse(read(CHART, 'values.yaml')), '')),
  );
});

describe('it keeps in step with', () => {
  test("the package's version", () => {
    expect(parse(read(CHART, 'Chart.yaml')).appVersion).toBe(JSON.parse(read(PACKAGE_ROOT, 'package.json')).version);
  });

  test("the webhook's own registration", async () => {
    const service = { namespace: 'gpubaton', name: 'gpubaton-webhook', port: 443, path: '/mutate' };
    const { webhooks } = webhookConfiguration({ clientConfig: { service } });
    expect(find(await render(), 'MutatingWebhookConfiguration', 'gpubaton').webhooks).toEqual(
      webhooks.map((webhook) => ({ ...webhook, objectSelector: expect.anything() })),
    );
  });

  test("kube-scheduler's documented configuration, and the default policy", async () => {
    const { data } = find(await render(), 'ConfigMap', 'gpubaton-scheduler');
    const documented = parse(read(PACKAGE_ROOT, 'deploy/kube-scheduler/config.yaml'));
    documented.leaderElection.resourceNamespace = 'gpubaton';
    expect(parse(data['kube-scheduler.yaml'])).toEqual(documented);
    expect(policySchema.parse(parse(data['policy.yaml']))).toEqual({ ...DEFAULT_POLICY, version: 1 });
  });

  test.each([
    {},
    { gpuBy: 'device-nodes', deviceNames: 'qualified', webhook: { tolerateTaints: [] } },
    { ...OWN, gpuBy: 'cdi', runtimeClassName: 'nvidia', logLevel: 'error' },
    {
      ...OWN,
      certManager: { enabled: true },
      webhook: { mounts: 'host-path', preload: 'env', swapReservation: false },
    },
  ])("the commands' flags, given %j", async (values) => {
    const containers = (await render(values)).flatMap(({ spec }) => spec?.template?.spec.containers ?? []);
    const commands = containers.flatMap(({ args }) => (args ? [args] : []));
    expect(commands).toHaveLength(3);
    for (const args of commands) {
      // Values are parsed before --help is acted on, but unknown flags are not looked at.
      const { code, stdout, stderr } = await runCli([...args, '--help']);
      expect([code, stderr]).toEqual([0, '']);
      expect(stdout.match(/(?<=^ {2})--[\w-]+/gm)).toEqual(
        expect.arrayContaining(args.slice(1).map((arg) => arg.split('=')[0])),
      );
    }
  });
});

test.each([
  ['v1.33.5-eks-3cfe0ce', 'v1.33.5'],
  ['v1.34.1-gke.1829001', 'v1.34.1'],
  ['v1.31.0+k3s1', 'v1.31.0'],
])('on %s the bundled scheduler is %s', async (version, tag) => {
  const { containers } = podOf(await render({}, version), 'scheduler').spec;
  expect(containers.map(({ image }) => image)).toContain(`registry.k8s.io/kube-scheduler:${tag}`);
});

test('a tag of digits stays as it was written', async () => {
  const [{ image }] = podOf(await render({ image: { tag: 20260101 } }), 'webhook').spec.containers;
  expect(image).toBe('gpubaton.test/gpubaton:20260101');
});

test("the extender's web page is off unless it is given an address", async () => {
  async function webFlags(values) {
    const [{ args }] = podOf(await render(values), 'scheduler').spec.containers;
    return args.filter((arg) => arg.startsWith('--web-listen'));
  }
  expect(await webFlags({})).toEqual([]);
  expect(await webFlags({ scheduler: { webListen: '127.0.0.1:8877' } })).toEqual(['--web-listen=127.0.0.1:8877']);
});

test('a change of policy replaces the pods of the extender, and no others', async () => {
  const [before, after] = [await render(), await render({ policy: { maxThrashRisk: 0.5 } })];
  expect(podOf(after, 'scheduler')).not.toEqual(podOf(before, 'scheduler'));
  for (const component of ['webhook', 'daemon']) expect(podOf(after, component)).toEqual(podOf(before, component));
});

test.each([
  [{}, false],
  [{ runtimeClassName: 'nvidia' }, true],
  [{ gpuBy: 'cdi' }, true],
  [{ daemon: { gpus: 1 } }, true],
  [{ runtimeClassName: 'nvidia', daemon: { nodeSelector: { pool: 'gpu' } } }, false],
  [{ runtimeClassName: 'nvidia', daemon: { affinity: { nodeAffinity: {} } } }, false],
])('given %j, the daemon keeps to nodes with a GPU label: %s', async (values, keeps) => {
  expect(JSON.stringify(podOf(await render(values), 'daemon')).includes('nvidia.com/gpu.present')).toBe(keeps);
});

test.each([
  [{}, 'none'],
  [{ runtimeClassName: 'nvidia' }, 'all'],
  [{ runtimeClassName: 'nvidia', deviceNames: null }, 'all'],
  [{ runtimeClassName: 'nvidia', deviceNames: 'uuid' }, 'none'],
  [{ runtimeClassName: 'nvidia', admissionPolicies: { enabled: false } }, 'single-gpu'],
  [{ deviceNames: 'qualified', admissionPolicies: { enabled: false } }, 'all'],
])('given %j, the pods that get qualified names are: %s', async (values, pods) => {
  expect(podOf(await render(values), 'webhook').spec.containers[0].args).toContain(`--qualified-names=${pods}`);
});

test.each([
  [{}, undefined],
  [{ gpuBy: 'volume-mounts' }, undefined],
  [{ gpuBy: 'device-nodes' }, true],
  [{ gpuBy: 'device-nodes', daemon: { gpus: 1 } }, undefined],
])('given %j, the daemon is privileged: %s', async (values, privileged) => {
  expect(podOf(await render(values), 'daemon').spec.containers[0].securityContext.privileged).toBe(privileged);
});

test("a daemon that takes GPUs from a node's plugin does not spread to every GPU node of GKE", async () => {
  const keepsToGke = async (values) =>
    JSON.stringify(podOf(await render(values), 'daemon')).includes('gke-accelerator');
  expect([await keepsToGke({ daemon: { gpus: 1 } }), await keepsToGke({ gpuBy: 'device-nodes' })]).toEqual([
    false,
    true,
  ]);
});

test.each([2, '2'])("given %j GPUs, the daemon leaves the choice to NVIDIA's plugin", async (gpus) => {
  const [{ env, resources }] = podOf(await render({ daemon: { gpus } }), 'daemon').spec.containers;
  expect(resources.limits).toEqual({ memory: '512Mi', 'nvidia.com/gpu': 2 });
  expect(env.map(({ name }) => name)).not.toContain('NVIDIA_VISIBLE_DEVICES');
});

test.each([{}, { name: 'company', kind: 'ClusterIssuer' }])(
  'with cert-manager and the issuer %j, all that is mounted is issued, and the extender has its own authority',
  async (issuerRef) => {
    const objects = await render({ ...OWN, certManager: { enabled: true, issuerRef } });
    const issuerOf = (secret) => objects.find(({ spec }) => spec?.secretName === secret).spec.issuerRef.name;
    const mounted = (component) =>
      podOf(objects, component).spec.volumes.find(({ secret }) => secret).secret.secretName;
    expect(issuerOf(mounted('webhook'))).toBe(issuerRef.name ?? 'gpubaton-webhook-ca');
    expect([mounted('extender'), 'gpubaton-scheduler-cert'].map(issuerOf)).toEqual(
      Array(2).fill('gpubaton-extender-ca'),
    );
    expect(find(objects, 'Issuer', 'gpubaton-extender-ca')).toBeDefined();
    expect(find(objects, 'ClusterRole', 'gpubaton-webhook')).toBeUndefined();
  },
);

test.each([
  [{ image: { repository: '' } }, 'add --set image.repository=REGISTRY/gpubaton'],
  [{ replicas: 2 }, "'replicas' not allowed"],
  [{ daemon: { quantom: '1s' } }, "'quantom' not allowed"],
  [{ daemon: { quantum: 30 } }, '/daemon/quantum'],
  [{ daemon: { gpus: 0 } }, '/daemon/gpus'],
  [{ policy: { maxThrashRisk: 95 } }, '/policy/maxThrashRisk'],
  [{ policy: { maxThrashRisk: '101%' } }, '/policy/maxThrashRisk'],
  [{ webhook: { mounts: 'host-path' } }, 'set webhook.preload=env'],
  [{ webhook: { hostNetwork: true } }, 'set webhook.port'],
  [{ webhook: { mounts: 'host-path', preload: 'env' }, daemon: { libraryDir: '/x' } }, 'leave daemon.libraryDir'],
  [{ certManager: { enabled: true, issuerRef: { kind: 'Issuer' } } }, 'issuerRef has no name'],
])('%j is refused', async (values, message) => {
  await expect(render(values)).rejects.toThrow(message);
});

test.each([
  [true, false],
  // `helm upgrade --reuse-values` from an older chart brings no such value.
  [null, false],
  [false, true],
])('daemon.swapMappedMemory %p turns the eviction of mapped memory off: %p', async (swapMappedMemory, off) => {
  const { containers } = podOf(await render({ daemon: { swapMappedMemory } }), 'daemon').spec;
  expect(containers[0].args.includes('--no-swap-mapped-memory')).toBe(off);
});
