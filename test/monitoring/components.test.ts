import { expect, test } from '@jest/globals';
import { pino } from 'pino';
import { writeAssignment } from '../../src/model/assignment.js';
import { GiB } from '../../src/model/size.js';
import { DEFAULT_SETTINGS } from '../../src/lock/settings.js';
import { Metrics } from '../../src/system/metrics.js';
import { answerReview } from '../../src/webhook/review.js';
import { DEFAULT_SETTINGS as MUTATION } from '../../src/webhook/settings.js';
import { GPU, podUid, startInProcess } from '../node-daemon/in-process.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { waitFor } from '../support/processes.js';

test('a hit limit and a revoked lock reach the pod and the metrics', async () => {
  const api = await startFakeApiServer();
  api.put('/api/v1/nodes/a');
  const annotations = writeAssignment({ uuids: [GPU.uuid], share: { memory: 12 * GiB, activity: 1 } });
  api.put('/api/v1/namespaces/team/pods/deaf', { metadata: { uid: podUid(1), annotations }, spec: { nodeName: 'a' } });
  const metrics = new Metrics();
  const settings = { ...DEFAULT_SETTINGS, quantumMs: 10, autoQuantum: false, graceMs: 10 };
  const rig = await startInProcess({ nodeName: 'a', kubeconfig: api.kubeconfig, metrics, settings });
  const deaf = await rig.job(1, 12);
  await deaf.hears('grant');
  await waitFor(async () => JSON.stringify(await rig.control.status()).includes('team/deaf'));
  deaf.say('refused gpu=ab12', 'refused gpu=ab12');
  await (await rig.job(2, 12)).hears('grant');

  const events = () => api.list('/apis/events.k8s.io/v1/namespaces/team/events');
  await waitFor(() => events().length === 2);
  expect(events().find(({ reason }) => reason === 'GPUMemoryLimit')).toMatchObject({
    type: 'Warning',
    regarding: { kind: 'Pod', name: 'deaf', uid: podUid(1) },
    note: 'A GPU allocation was refused, since it would exceed the declared 12Gi; raise gpubaton.io/memory',
  });
  expect(events().map(({ reason }) => reason)).toContain('GPULockRevoked');
  const scraped = await metrics.scrape();
  expect(scraped).not.toMatch(/deaf|0000-4000/);
  expect(scraped.split('\n')).toEqual(
    expect.arrayContaining([
      'gpubaton_memory_limit_hits_total 2',
      'gpubaton_events_total{result="repeated"} 1',
      'gpubaton_lock_turns_total{why="revoked"} 1',
      'gpubaton_lock_wait_seconds_count 2',
      'gpubaton_gpu_tenants{gpu="GPU-AB12",state="holding"} 1',
      `gpubaton_gpu_allocated_bytes{gpu="GPU-AB12"} ${24 * GiB + 600 * 2 ** 20}`,
    ]),
  );

  rig.inventory.update({ driverVersion: '580.1', gpus: [{ ...GPU, healthy: false }], failures: [] });
  expect(await metrics.scrape()).toContain('gpubaton_gpu_healthy{gpu="GPU-AB12"} 0\n');
  expect(await metrics.scrape()).toContain('gpubaton_gpu_released{gpu="GPU-AB12"} 0\n');
  rig.inventory.withdraw('released for maintenance: asked');
  expect(await metrics.scrape()).toContain('gpubaton_gpu_released{gpu="GPU-AB12"} 1\n');
});

test.each([
  [{}, 'unchanged'],
  [{ 'gpubaton.io/memory': '8Gi' }, 'patched'],
  [{ 'gpubaton.io/memory': 'lots' }, 'refused'],
])('a pod annotated %j counts as %s, and is logged by namespace and name', (annotations, result) => {
  const [results, logs] = [[], []];
  const log = pino({ level: 'debug' }, { write: (line) => logs.push(JSON.parse(line)) });
  const object = {
    kind: 'Pod',
    metadata: { generateName: 'job-', annotations },
    spec: { containers: [{ name: 'a' }] },
  };
  answerReview({ request: { uid: 'r', namespace: 'team', object } }, MUTATION, log, (each) => results.push(each));
  expect(results).toEqual([result]);
  expect(logs).toMatchObject([{ review: 'r', pod: 'team/job-' }]);
});
