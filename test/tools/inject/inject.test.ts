import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parseAllDocuments, stringify } from 'yaml';
import { PACKAGE_ROOT } from '../../../src/system/native/paths.js';
import { runCli, scratchDir } from '../../support/processes.js';
import { admit, pod } from '../../webhook/fixtures.js';

const inject = (input, ...flags) => runCli(['inject', '-f', '-', ...flags], { input });
const yamlOf = (objects) => objects.map((object) => stringify(object)).join('---\n');
const objectsIn = (text) => parseAllDocuments(text).map((document) => document.toJS());

const objectsAround = (template) => [
  { apiVersion: 'v1', kind: 'Pod', ...template },
  { apiVersion: 'v1', kind: 'PodTemplate', template },
  { apiVersion: 'v1', kind: 'ReplicationController', spec: { template } },
  ...['Deployment', 'StatefulSet', 'DaemonSet', 'ReplicaSet'].map((kind) => ({
    apiVersion: 'apps/v1',
    kind,
    spec: { replicas: 2, template },
  })),
  { apiVersion: 'batch/v1', kind: 'Job', spec: { template } },
  { apiVersion: 'batch/v1', kind: 'CronJob', spec: { schedule: '* * * * *', jobTemplate: { spec: { template } } } },
];
const { metadata, spec } = pod();

test('Pods and workloads are changed, in order, and other objects pass through', async () => {
  const others = [
    { apiVersion: 'v1', kind: 'ConfigMap', data: { text: 'a\nb\n' } },
    { apiVersion: 'example.com/v1', kind: 'Job', spec: { template: { metadata, spec } } },
  ];
  const { code, stdout, stderr } = await inject(yamlOf([...objectsAround({ metadata, spec }), ...others]));
  expect([code, stderr.replace(/:\d+:/, ':N:')]).toEqual([
    0,
    'gpubaton: warning: standard input:N: Job "": no pod template is known in it, so it is unchanged; check its apiVersion and kind, or leave its pods to the webhook\n',
  ]);
  expect(objectsIn(stdout)).toEqual([...objectsAround(admit({ metadata, spec }).pod), ...others]);
});

const EXAMPLES = ['inject', '-f', join(PACKAGE_ROOT, 'examples')];

test("with the chart's settings, the examples need no warning and no volume", async () => {
  const flags = '--mounts device-plugin --preload file --gpu-by cdi --runtime-class nvidia'.split(' ');
  const { code, stderr, stdout } = await runCli([...EXAMPLES, ...flags]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/runtimeClassName: nvidia/);
  expect(stdout).toMatch(/value: void/);
  expect(stdout).not.toMatch(/hostPath|LD_PRELOAD/);
});

test('a second pass over the examples changes nothing', async () => {
  const once = await runCli(EXAMPLES);
  expect(once).toMatchObject({ code: 0, stdout: expect.stringContaining('libgpubaton.so') });
  expect(await inject(once.stdout)).toEqual({ ...once, stderr: '' });
});

test.each([
  [['--keep-scheduler', '--whole-gpu-swap', '1Gi'], { schedulerName: undefined, wholeGpuSwap: 2 ** 30 }],
  [['--no-swap-reservation'], { reserveSwap: false }],
])('%j', async (flags, settings) => {
  const object = pod({ share: 'true' });
  expect(objectsIn((await inject(yamlOf([object]), ...flags)).stdout)).toEqual([admit(object, settings).pod]);
});

test('a bad flag is refused with its fix', async () => {
  expect(await inject('', '--whole-gpu-swap', '16')).toMatchObject({
    code: 1,
    stderr: 'gpubaton: --whole-gpu-swap: "16" has no unit, so it would mean bytes; write "16Gi"\n',
  });
});

test('one bad object stops all output, and each message has its line', async () => {
  const file = join(scratchDir(), 'pods.yaml');
  writeFileSync(
    file,
    `apiVersion: apps/v1
kind: Deployment
metadata:
  name: misplaced
  annotations: { gpubaton.io/memory: 8Gi }
spec: { template: { spec: { containers: [{ name: app }] } } }
---
apiVersion: v1
kind: Pod
metadata:
  name: slip
  annotations:
    gpubaton.io/memory: 512m
spec: { containers: [{ name: app }] }
---
apiVersion: batch/v1
kind: Job
metadata: { name: unquoted }
spec:
  template:
    metadata:
      annotations:
        gpubaton.io/share: true
    spec:
      containers:
        - name: app
          resources:
            limits: { memory: 4GB }
`,
  );
  const { code, stdout, stderr } = await runCli(['inject', '-f', file]);
  expect([code, stdout]).toEqual([1, '']);
  expect(stderr.replaceAll(file, 'F').split('\n')).toEqual([
    'gpubaton: warning: F:5: Deployment "misplaced": its gpubaton annotations do not reach its pods; move them to spec.template.metadata',
    'gpubaton: F:13: Pod "slip": gpubaton.io/memory: "512m" means thousandths of a byte in Kubernetes; write "512Mi"',
    'F:23: Job "unquoted": metadata.annotations["gpubaton.io/share"] is read as true, not as text; put it in quotes',
    'F:28: Job "unquoted": spec.containers[0].resources.limits.memory is not a Kubernetes quantity; write one such as "4Gi" or "500m"',
    '',
  ]);
});

test('a pod that opts in by the resource is not told to move annotations', async () => {
  const containers = [{ name: 'app', resources: { limits: { 'gpubaton.io/memory': '8Gi' } } }];
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'p' }, spec: { containers } });
  const { code, stderr } = await runCli(['inject', '-f', '-'], { input });
  expect([code, stderr.includes('do not reach')]).toEqual([0, false]);
});
