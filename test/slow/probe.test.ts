// `gpubaton doctor --probe` against a fake API server. The test stands in for the webhook, the scheduler and the
// kubelet, and runs the pod's real command as a process: with the real library and daemon, on the simulated GPU.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { podSchema } from '../../src/tools/doctor/cluster/facts.js';
import { gatherCluster } from '../../src/tools/doctor/cluster/gather.js';
import { judgeObservation } from '../../src/tools/doctor/probe/judge-observation.js';
import { judgeProbe } from '../../src/tools/doctor/probe/judge.js';
import { connect } from '../../src/kube/client.js';
import { GiB, MiB } from '../../src/model/size.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { ended, putInstallation, UNRESOLVABLE, UUID } from '../tools/doctor/cluster-objects.js';
import { startDaemonProcess } from '../node-daemon/daemon-process.js';
import { refusal, startFakeApiServer } from '../support/fake-api-server.js';
import { runCli, scratchDir, startCli, waitFor } from '../support/processes.js';

const PODS = '/api/v1/namespaces/default/pods';
const OTHER_UUID = 'GPU-fedcba98-7654-3210-fedc-ba9876543210';
let podEnv;

beforeAll(async () => {
  const specs = [UUID, OTHER_UUID].map((uuid) => ({ model: 'Tesla T4', memory: 2 * GiB, uuid }));
  const { env } = await createSimulatedGpus({ directory: scratchDir(), speed: 20, gpus: specs });
  const { socketDir } = await startDaemonProcess(env);
  const own = { GPUBATON_SOCKET_DIR: socketDir, GPUBATON_MEMORY: String(256 * MiB), CUDA_VISIBLE_DEVICES: UUID };
  podEnv = { ...env, ...own, LD_PRELOAD: LIBRARY_PATH };
});

async function startCluster(installation = {}) {
  const api = await startFakeApiServer();
  putInstallation(api, installation);
  api.before = ({ method, path, body }) => {
    if (method !== 'POST' || !path.endsWith('/pods') || !body.metadata.annotations) return;
    body.metadata.name ??= 'generated';
    body.metadata.annotations['gpubaton.io/injected'] = '{}';
    body.spec.containers[0].resources.limits['gpubaton.io/gpu'] = '1';
  };
  return api;
}

const startDoctor = (api, ...flags) =>
  startCli(['doctor', '--probe', '-o=json', `--kubeconfig=${api.kubeconfig}`, ...flags]);
const created = (api, path = PODS) => waitFor(() => api.list(path)[0]);

async function findings({ done }, name = 'probe') {
  const { stdout, stderr } = await done;
  if (!stdout) throw new Error(stderr);
  const own = JSON.parse(stdout).findings.filter(({ check }) => check === name);
  return own.map(({ status, message, fix }) => `${status}: ${message} -> ${fix}`).join('\n');
}

function bind(api, { metadata }, status) {
  const annotations = { 'gpubaton.io/assigned': UUID };
  api.patch(`${PODS}/${metadata.name}`, { metadata: { annotations }, spec: { nodeName: 'a' }, status });
}

async function runAsKubelet(api, env = {}) {
  const pod = await created(api);
  const [{ args, terminationMessagePath, name }] = pod.spec.containers;
  const file = join(scratchDir(), 'termination-log');
  const own = args.map((arg) => arg.replace(terminationMessagePath, file));
  expect(await runCli(own, { env: { ...podEnv, ...env } })).toMatchObject({ code: 0 });
  bind(api, pod, ended('Completed', readFileSync(file, 'utf8'), name));
}

describe('the pod runs', () => {
  test("a sound one passes, is removed, and shows that the cluster's scheduler calls the extender", async () => {
    const api = await startCluster();
    const doctor = startDoctor(api);
    await runAsKubelet(api);
    expect(await findings(doctor)).toMatch(
      new RegExp(
        `^ok: default/gpubaton-probe-\\w+ on a saw only ${UUID}, allocated, took the lock, and was held to its 256Mi`,
      ),
    );
    expect(await findings(doctor, 'placement')).toMatch(/^ok: 1 pod placed/);
    expect(api.list(PODS)).toEqual([]);
  });

  test.each([
    [{ LD_LIBRARY_PATH: '' }, /^fail: .* no libcuda.so.1 -> set gpuBy=volume-mounts, since Bottlerocket/],
    [{ CUDA_VISIBLE_DEVICES: '' }, /^fail: .* sees no GPU \(cuInit gave CUDA error 100\)/],
    [{ CUDA_VISIBLE_DEVICES: OTHER_UUID }, /^fail: .* alone, but sees fedcba98… ->/],
    [{ CUDA_VISIBLE_DEVICES: '0,1' }, /^fail: .* but sees 01234567…, fedcba98…/],
    [{ LD_PRELOAD: '' }, /^fail: .* without libgpubaton.so/],
    [
      { GPUBATON_SOCKET_DIR: '/nowhere', GPUBATON_DAEMON_WAIT_MS: '100' },
      /^fail: .* cannot reach the daemon .*\/nowhere/,
    ],
    [{ GPUBATON_MEMORY: undefined }, /^fail: .* a limit of 256Mi, but CUDA tells it of [\d.]+Gi/],
    [{ GPUBATON_MEMORY: String(MiB) }, /^fail: .* could not allocate/],
  ])('with a fault, case %#', async (env, expected) => {
    const api = await startCluster({ osImage: 'Bottlerocket OS' });
    const doctor = startDoctor(api);
    await runAsKubelet(api, env);
    expect(await findings(doctor)).toMatch(expected);
    expect(api.list(PODS)).toEqual([]);
  });

  test('with a claim that has no size, and a library that is told to enforce nothing', async () => {
    const api = await startCluster({ daemonArgs: ['--dra'], daemonSpec: { runtimeClassName: 'nvidia' } });
    const devices = [{ name: 'd', attributes: { uuid: { string: UUID } } }];
    api.put('/apis/resource.k8s.io/v1/resourceslices/a', {
      spec: { driver: 'gpu.gpubaton.io', nodeName: 'a', devices },
    });
    const doctor = startDoctor(api);
    const claims = '/apis/resource.k8s.io/v1/namespaces/default/resourceclaims';
    const [{ metadata }, pod] = [await created(api, claims), await created(api)];
    expect([metadata.ownerReferences[0].uid, pod.spec.runtimeClassName]).toEqual([pod.metadata.uid, 'nvidia']);
    for (const allocation of [{ devices: { results: [{ driver: 'gpu.gpubaton.io', device: 'd' }] } }, null]) {
      api.patch(`${claims}/${metadata.name}`, { status: { allocation } });
    }
    await runAsKubelet(api, { GPUBATON_MEMORY: undefined, GPUBATON_SINGLE_OVERSUB: '1' });
    expect(await findings(doctor)).toMatch(/^fail: .* could allocate more than its limit of [\d.]+Gi/);
  });

  test.each([
    [{ outcome: 'late', lock: 'waiting' }, 'unknown', 'other pods held the lock'],
    [{ outcome: 'ok', lock: 'unasked' }, 'fail', 'without the lock'],
    [{ outcome: 'corrupt', lock: 'granted' }, 'fail', 'WRONG DATA'],
    [{ outcome: 'ended with SIGSEGV', lock: 'no-daemon' }, 'fail', 'SIGSEGV'],
    [{ outcome: 'ok', lock: 'granted' }, 'fail', 'not stopped at its limit'],
  ])('and reports %j', (work, status, words) => {
    const seen = { hasLibrary: true, hasDriver: true, gpus: ['ab'], work: { ...work, messages: '', totalMemory: GiB } };
    const verdict = judgeObservation(seen, { subject: 'p', uuid: 'GPU-AB', limit: GiB, driverFix: '' });
    expect(verdict).toMatchObject({ status, message: expect.stringContaining(words) });
  });
});

describe('the pod does not run', () => {
  const unscheduled = (reason) => ({ conditions: [{ type: 'PodScheduled', status: 'False', reason, message: 'why' }] });
  const waiting = (reason) => ({ containerStatuses: [{ name: 'probe', state: { waiting: { reason } } }] });

  test.each([
    [undefined, {}, 'fail', 'never looked at it'],
    [undefined, unscheduled('Unschedulable'), 'unknown', 'no node has room for n/p: why'],
    [undefined, unscheduled('SchedulerError'), 'fail', 'could not be scheduled: why'],
    ['a', ended('StartError', UNRESOLVABLE, 'probe'), 'fail', 'bare UUID'],
    ['a', ended('OOMKilled', '', 'probe'), 'fail', 'no result (OOMKilled'],
    ['a', ended('Error', "error: unknown option '--inside-probe=/x'", 'probe'), 'unknown', 'without the probe'],
    ['a', waiting('ErrImagePull'), 'unknown', "cannot get the daemon's image"],
    ['a', waiting('ContainerCreating'), 'fail', 'within the timeout of 1m'],
  ])('case %#', async (nodeName, status, expected, words) => {
    const client = await connect({ kubeconfig: (await startCluster()).kubeconfig });
    const facts = await gatherCluster(client, { namespace: 'gpubaton', podNamespace: 'default' });
    const metadata = { namespace: 'n', name: 'p', annotations: { 'gpubaton.io/assigned': UUID } };
    const pod = { value: podSchema.parse({ metadata, spec: { nodeName }, status }) };
    const verdict = judgeProbe(facts, {
      spec: { ...metadata, timeoutMs: 60_000 },
      admission: facts.admission,
      pod,
      events: [],
    });
    expect(verdict).toMatchObject({ status: expected, message: expect.stringContaining(words) });
  });

  test.each(['SIGINT', 'SIGTERM', 'SIGHUP'])('%s removes it', async (signal) => {
    const api = await startCluster();
    const doctor = startDoctor(api);
    await created(api);
    await doctor.stop(signal);
    expect([(await doctor.done).code, api.list(PODS)]).toEqual([130, []]);
  });

  test("a private image runs in gpubaton's namespace, on the chosen node, and a timeout removes it", async () => {
    const daemonSpec = { imagePullSecrets: [{ name: 's' }], tolerations: [{ key: 'k', operator: 'Exists' }] };
    const api = await startCluster({ daemonSpec });
    expect(await findings(startDoctor(api, '--timeout=100ms', '--node=a'))).toMatch(
      /^fail: gpubaton\/.* stayed Pending/,
    );
    const { body } = api.requests.find(({ method, query }) => method === 'POST' && !query.has('dryRun'));
    expect(body.spec).toMatchObject({
      ...daemonSpec,
      activeDeadlineSeconds: 61,
      containers: [{ image: 'r/gpubaton:1' }],
    });
    expect(JSON.stringify(body.spec.affinity)).toContain('"values":["a"]');
    expect(api.list('/api/v1/namespaces/gpubaton/pods')).toHaveLength(1);
  });

  test('a pod that the webhook missed fails at once, and one that cannot be removed is named', async () => {
    const api = await startCluster();
    api.before = ({ method }) => {
      if (method === 'DELETE') throw refusal(403, 'Forbidden', 'no');
    };
    expect(await findings(startDoctor(api))).toMatch(/^fail: .* unchanged.*\nwarn: .* was not removed: no -> kubectl/);
  });

  test("without a GPU no pod is created, and the platform's setting is named", async () => {
    const api = await startCluster({ uuid: '', labels: { 'cloud.google.com/gke-accelerator': 'l4' } });
    expect(await findings(startDoctor(api))).toMatch(/^fail: no pod was started.* -> set gpuBy=device-nodes/);
    expect((await startDoctor(api, '--node=b').done).stderr).toContain('there is no node "b"');
    expect(api.requests.filter(({ method, query }) => method !== 'GET' && !query.has('dryRun'))).toEqual([]);
  });
});
