import { expect, test } from '@jest/globals';
import { pino } from 'pino';
import { startInformers } from '../../src/extender/cluster/informers.js';
import { connect } from '../../src/kube/client.js';
import { UNREPORTED_MEMORY } from '../../src/lock/available-memory.js';
import { writeAssignment } from '../../src/model/assignment.js';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { GiB } from '../../src/model/size.js';
import { Metrics } from '../../src/system/metrics.js';
import { formatStatus } from '../../src/tools/daemon-client/status-table.js';
import { createScheduler, pod } from '../placement/fixtures.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { waitFor } from '../support/processes.js';
import { GPU, podUid, startInProcess } from './in-process.js';

const report = (evicted) => `report gpu=ab12 managed=0 fixed=0 contexts=1 mapped=${12 * GiB} evicted=${evicted * GiB}`;

async function mappedJob(rig, number, ...lines) {
  const client = await rig.dial(number);
  client.say('hello version=1 evict=1', ...lines, 'ping');
  await client.hears('pong');
  return client;
}

test.each([
  ['hello version=1 evict=1', true, 'welcome version=1 evict=1\n'],
  ['hello version=1 evict=1', false, 'welcome version=1\n'],
  ['hello version=1', true, 'welcome version=1\n'],
])('%j, with swapping of mapped memory %p, is answered %j', async (hello, swapMappedMemory, welcome) => {
  const client = await (await startInProcess({ swapMappedMemory })).dial(1);
  client.say(hello);
  await client.hears('\n');
  expect(client.heard).toBe(welcome);
});

test('an eviction shows in the status and the metrics', async () => {
  const metrics = new Metrics();
  const rig = await startInProcess({ metrics });
  const idle = await mappedJob(rig, 1, report(0));
  const busy = await mappedJob(rig, 2, report(12), 'acquire');
  await idle.hears(`evict id=1 gpu=ab12 resident=${4 * GiB - 2 * CONTEXT_MEMORY - UNREPORTED_MEMORY}\n`);
  idle.say(report(9), 'evicted id=1 gpu=ab12');
  await busy.hears('grant');
  busy.say(report(0));
  await waitFor(async () => (await metrics.scrape()).includes(`direction="in"} ${12 * GiB}\n`));

  expect((await metrics.scrape()).split('\n')).toEqual(
    expect.arrayContaining([
      `gpubaton_gpu_allocated_bytes{gpu="GPU-AB12"} ${24 * GiB + 2 * CONTEXT_MEMORY}`,
      `gpubaton_gpu_mapped_bytes{gpu="GPU-AB12"} ${24 * GiB}`,
      `gpubaton_gpu_evicted_bytes{gpu="GPU-AB12"} ${9 * GiB}`,
      `gpubaton_mapped_copied_bytes_total{direction="out"} ${9 * GiB}`,
      'gpubaton_mapped_evictions_total{outcome="done"} 1',
    ]),
  );
  expect(formatStatus(await rig.control.status())).toMatch(
    /MAPPED +EVICTED\n.* holding .* 12Gi +0\n.* idle .* 12Gi +9Gi\n/,
  );
});

test('placement counts mapped memory as swappable until its eviction is refused, and then both pods hear of it', async () => {
  const api = await startFakeApiServer();
  api.put('/api/v1/nodes/a', { metadata: { uid: 'a' } });
  const annotations = writeAssignment({ uuids: [GPU.uuid], share: { memory: 12 * GiB, activity: 0.02 } });
  for (const n of [1, 2]) {
    const metadata = { uid: podUid(n), annotations };
    api.put(`/api/v1/namespaces/team-${n}/pods/pod-${n}`, { metadata, spec: { nodeName: 'a' } });
  }
  let now = Date.now();
  const usageTiming = { sampleMs: 5, clock: () => (now += 5000) };
  const rig = await startInProcess({ nodeName: 'a', kubeconfig: api.kubeconfig, usageTiming });
  const server = await mappedJob(rig, 1, report(0));

  const { scheduler } = createScheduler({}, { maxOversubscription: 32, maxThrashRisk: 1 });
  const watches = startInformers(await connect({ kubeconfig: api.kubeconfig }), scheduler, pino({ enabled: false }));
  const load = () => scheduler.cache.gpus.loads('a')[0];
  const refusal = () => scheduler.filter(pod('new', { memory: '8Gi' }), ['a']).get('a');
  try {
    await waitFor(() => load()?.tenants.some(({ usage }) => usage?.peakBytes === 12 * GiB));
    expect([load().unswappableBytes, refusal()]).toEqual([0, undefined]);

    await mappedJob(rig, 2, report(12), 'acquire');
    await server.hears('evict id=1');
    server.say(report(0), 'evicted id=1 gpu=ab12 why=headroom');
    await waitFor(() => load().unswappableBytes === 12 * GiB);
    expect(refusal().reason).toContain('unswappable memory');
  } finally {
    watches.stop();
  }

  const eventOf = (n, wanted) =>
    waitFor(() =>
      api.list(`/apis/events.k8s.io/v1/namespaces/team-${n}/events`).find(({ reason }) => reason === wanted),
    );
  const [holds, crowded] = [await eventOf(1, 'GPUMemoryUnswappable'), await eventOf(2, 'GPUMemoryCrowded')];
  expect(holds.note).toMatch(/12Gi of its GPU memory cannot be swapped, since there is too little host RAM.*raise/);
  expect([holds.type, crowded.type]).toEqual(['Warning', 'Warning']);
  expect(holds.note + crowded.note).not.toMatch(/team-|pod-/);
  expect((await rig.control.status()).gpus[0].tenants).toContainEqual(
    expect.objectContaining({ tenant: 'team-1/pod-1', stuckBytes: 12 * GiB, stuckReason: 'headroom' }),
  );
});
