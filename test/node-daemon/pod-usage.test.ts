import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { connect } from '../../src/kube/client.js';
import { writeAssignment } from '../../src/model/assignment.js';
import { GiB } from '../../src/model/size.js';
import { watchPods } from '../../src/node-daemon/cluster/pods.js';
import { DEFAULT_SHARING } from '../../src/node-daemon/dra/options.js';
import { stateDirectory } from '../../src/node-daemon/dra/state-directory.js';
import { PodUsageTracker } from '../../src/node-daemon/usage/pod-usage.js';
import { Metrics } from '../../src/system/metrics.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { runCli, scratchDir, waitFor } from '../support/processes.js';
import { GPU, podUid, startInProcess } from './in-process.js';

const SECOND_GPU = { ...GPU, uuid: 'GPU-CD34' };
const HOLDING = { holdingSince: 0 };
const WAITING = { waitingSince: 0 };

/** A tracker on a lock whose tenants and time the test sets. */
function startTracker(counted = []) {
  const state = { now: 0, tenants: [] };
  let observer;
  const lock = {
    unnamedState: () => state,
    observe: (given) => (observer = given),
    hasGpu: (key) => ['ab12', 'cd34'].includes(key),
  };
  const tracker = new PodUsageTracker({ lock, gpus: () => [GPU, SECOND_GPU], counted: () => counted });
  return {
    tracker,
    add: (name, more) => tracker.setPod(name, { name: `ml/${name}`, uuids: [], claims: [], ...more }),
    spend(ms, ...tenants) {
      state.tenants = tenants;
      observer.stepped();
      state.now += ms;
    },
    read: (key) => Object.fromEntries(tracker.read().map(({ name, gpus }) => [name, gpus.map((use) => use[key])])),
  };
}

const tenant = (name, state, gpus = ['ab12'], memory = {}) => ({
  id: name.includes('/') ? name : `pod/${name}`,
  footprints: new Map(gpus.map((gpu) => [gpu, { managed: GiB, fixed: 0, mapped: 0, ...memory }])),
  ...state,
});

describe("a pod's accounts", () => {
  test('divide each GPU among its holders, pods or not', () => {
    const { add, spend, read } = startTracker();
    ['a', 'b'].forEach((name) => add(name));
    spend(600, tenant('a', HOLDING), tenant('b', {}));
    spend(600, tenant('a', HOLDING), tenant('b', HOLDING, ['ab12', 'cd34']));
    spend(600, tenant('a', HOLDING), tenant('b', HOLDING), tenant('process/7', HOLDING));
    expect(read('gpuMs')).toEqual({ a: [1100], b: [500, 600] });
  });

  test.each([
    ['in the queue', WAITING, 250],
    ['behind a higher priority', { throttled: 'priority' }, 250],
    ['under its compute cap', { ...WAITING, throttled: 'compute' }, 0],
    ['while its last turn drains', { ...WAITING, ...HOLDING }, 0],
    ['while idle', {}, 0],
  ])('count 250 ms %s (%j) as a wait of %d ms', (_, state, waitedMs) => {
    const { add, spend, read } = startTracker();
    add('a');
    spend(250, tenant('a', state));
    expect(read('waitedMs')).toEqual({ a: [waitedMs] });
  });

  test('outlast its processes and edits to the pod, and end with the pod', () => {
    const { tracker, add, spend, read } = startTracker();
    add('a');
    spend(100, tenant('a', WAITING));
    spend(200, tenant('a', HOLDING, ['ab12'], { fixed: GiB, mapped: 2 * GiB }));
    spend(900);
    add('a');
    expect(read('allocatedBytes')).toEqual({ a: [0] });
    spend(50, tenant('a', HOLDING));
    expect(tracker.read()).toMatchObject([
      { observedMs: 1250, gpus: [{ allocatedBytes: GiB, peakBytes: 4 * GiB, gpuMs: 250, waitedMs: 100 }] },
    ]);
    add('a', { finished: true });
    spend(50, tenant('a', HOLDING));
    expect(tracker.read()).toEqual([]);
  });

  test('leave out GPUs that the node lacks, pods that the cluster lacks, and pods with no GPU', () => {
    const { tracker, add, spend } = startTracker();
    add('a', { uuids: ['GPU-"}\nforged'] });
    add('web');
    spend(100, tenant('a', HOLDING, ['invented']), tenant('stranger', HOLDING));
    expect(tracker.read()).toEqual([]);
  });
});

test('pods of every kind are listed before they touch a GPU, and a shared claim counts once', () => {
  const counted = (name, library) => ({ namespace: 'ml', name, gpus: [GPU.uuid], library });
  const { tracker, add, read } = startTracker([counted('counted', true), counted('bare', false)]);
  const claim = (name, gib, namespace = 'ml') => ({
    namespace,
    name,
    devices: [{ uuid: GPU.uuid, share: gib && { memory: gib * GiB } }],
  });
  tracker.followClaims(() => [claim('own', 1), claim('both', 6), claim('admin'), claim('own', 9, 'other')]);
  add('annotated', { uuids: [GPU.uuid, SECOND_GPU.uuid], share: { memory: 5 * GiB } });
  add('whole', { uuids: [GPU.uuid], share: {} });
  add('counted');
  add('bare');
  add('first', { claims: ['ml/own', 'ml/both'] });
  add('second', { claims: ['ml/both'] });
  add('inspector', { claims: ['ml/admin'] });
  expect(read('declaredBytes')).toEqual({
    annotated: [5 * GiB, 5 * GiB],
    whole: [16 * GiB],
    counted: [0],
    first: [4 * GiB],
    second: [3 * GiB],
  });
});

test("the informer gives a pod's claims, however it came by them", async () => {
  const api = await startFakeApiServer();
  api.put('/api/v1/namespaces/ml/pods/a', {
    spec: { nodeName: 'n', resourceClaims: [{ resourceClaimName: 'named' }, { resourceClaimTemplateName: 't' }] },
    status: {
      resourceClaimStatuses: [{ resourceClaimName: 'a-x1' }],
      extendedResourceClaimStatus: { resourceClaimName: 'a-x2' },
    },
  });
  const seen = [];
  const context = { client: await connect({ kubeconfig: api.kubeconfig }), nodeName: 'n', log: console };
  const informer = watchPods(context, [{ setPod: (_, pod) => seen.push(pod.claims) }]);
  await informer.synced;
  await informer.stop();
  expect(seen).toEqual([['ml/named', 'ml/a-x1', 'ml/a-x2']]);
});

describe('a daemon', () => {
  async function start(podMetrics) {
    const api = await startFakeApiServer();
    api.put('/api/v1/nodes/n', {});
    const path = (number) => `/api/v1/namespaces/team-${number}/pods/job`;
    const annotations = writeAssignment({ uuids: [GPU.uuid], share: { memory: 12 * GiB, activity: 1 } });
    for (const number of [1, 2, 3]) {
      api.put(path(number), { metadata: { uid: podUid(number), annotations }, spec: { nodeName: 'n' } });
    }
    const metrics = new Metrics();
    const daemon = await startInProcess({ nodeName: 'n', kubeconfig: api.kubeconfig, metrics, podMetrics });
    await waitFor(async () => (await daemon.control.status()).pods.length === 3);
    async function value(name, number) {
      const series = `gpubaton_pod_${name}{namespace="team-${number}",pod="job",gpu="${GPU.uuid}"} `;
      const line = (await metrics.scrape()).split('\n').find((each) => each.startsWith(series));
      return line && Number(line.slice(series.length));
    }
    return { api, path, daemon, metrics, value };
  }

  test('names no pod in its metrics unless it is asked to', async () => {
    const { metrics } = await start(undefined);
    expect(await metrics.scrape()).not.toMatch(/gpubaton_pod_|team-/);
  });

  test('has series for each pod until it finishes or is deleted', async () => {
    const { api, path, daemon, metrics, value } = await start(true);
    const holder = await daemon.job(1, 11);
    await holder.hears('grant');
    const waiter = await daemon.job(2, 10);
    await waitFor(async () => (await value('wait_seconds_total', 2)) > 0 && (await value('gpu_seconds_total', 1)) > 0);
    const all = (name) => Promise.all([1, 2, 3].map((number) => value(name, number)));
    expect(await all('declared_bytes')).toEqual([12 * GiB, 12 * GiB, 12 * GiB]);
    expect(await all('allocated_bytes')).toEqual([11 * GiB, 10 * GiB, 0]);
    expect(await value('gpu_seconds_total', 3)).toBe(0);

    const held = await value('gpu_seconds_total', 1);
    holder.socket.destroy();
    await waiter.hears('grant');
    expect(await value('gpu_seconds_total', 1)).toBeGreaterThanOrEqual(held);
    expect([await value('allocated_bytes', 1), await value('peak_allocated_bytes', 1)]).toEqual([0, 11 * GiB]);

    api.patch(path(1), { status: { phase: 'Succeeded' } });
    api.delete(path(2));
    await waitFor(async () => !/team-[12]/.test(await metrics.scrape()));
    expect(await value('declared_bytes', 3)).toBe(12 * GiB);
  });

  test('knows what a pod declares from a claim that an earlier daemon prepared', async () => {
    const [api, kubeletDir] = [await startFakeApiServer(), scratchDir()];
    const claim = { uid: 'c1', namespace: 'ml', name: 'gpu' };
    const devices = [{ request: 'r', device: 'd', uuid: GPU.uuid, share: { memory: 6 * GiB, workingSet: GiB } }];
    mkdirSync(stateDirectory(kubeletDir), { recursive: true });
    writeFileSync(join(stateDirectory(kubeletDir), 'claim-c1.json'), JSON.stringify({ version: 1, ...claim, devices }));
    api.put('/apis/resource.k8s.io/v1/namespaces/ml/resourceclaims/gpu', {
      metadata: claim,
      status: { allocation: {} },
    });
    api.put('/api/v1/namespaces/ml/pods/a', {
      spec: { nodeName: 'n', resourceClaims: [{ resourceClaimName: 'gpu' }] },
    });
    const dra = { kubeletDir, cdiDir: scratchDir(), gpuBy: 'cdi', preloadFile: true, sharing: DEFAULT_SHARING };
    const host = { libraryDir: scratchDir(), dra };
    const { control } = await startInProcess({ nodeName: 'n', kubeconfig: api.kubeconfig, host });
    expect(await waitFor(async () => (await control.status()).pods[0])).toMatchObject({
      name: 'a',
      gpus: [{ uuid: GPU.uuid, declaredBytes: 6 * GiB }],
    });
  });

  test('gives top its sums, whether or not its metrics name pods', async () => {
    const { daemon } = await start(undefined);
    await daemon.job(1, 11);
    const { code, stdout } = await runCli(['top', '--socket-dir', daemon.socketDir, '--by', 'namespace']);
    expect(code).toBe(0);
    expect(stdout).toMatch(/^team-1 +1 +12Gi +11Gi +11Gi +1Gi /m);
    expect(stdout.split('declare:')[1].match(/team-\d/g)).toEqual(['team-2', 'team-3']);
  });

  test.each([
    ['--node-name=n', '--health-listen'],
    ['--health-listen=127.0.0.1:0', '--node-name'],
  ])('refuses --pod-metrics with only %s', async (given, missing) => {
    const api = await startFakeApiServer();
    expect(await runCli(['daemon', '--pod-metrics', '--kubeconfig', api.kubeconfig, given])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`--pod-metrics has no effect without ${missing}`),
    });
  });
});
