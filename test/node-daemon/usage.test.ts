import { expect, test } from '@jest/globals';
import { pino } from 'pino';
import { startInformers } from '../../src/extender/cluster/informers.js';
import { connect } from '../../src/kube/client.js';
import { writeAssignment } from '../../src/model/assignment.js';
import { GiB } from '../../src/model/size.js';
import { UsageMeter } from '../../src/node-daemon/usage/meter.js';
import { nextReport } from '../../src/node-daemon/usage/report.js';
import { createScheduler } from '../placement/fixtures.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { waitFor } from '../support/processes.js';
import { GPU, podUid, startInProcess } from './in-process.js';

test('waits and absence count for nothing, and the peak is kept', () => {
  const meter = new UsageMeter();
  const states = ['holding', 'waiting', 'waiting', 'idle', 'idle', 'idle', 'absent'];
  for (let n = 0; n < 700; n++) meter.add([{ uid: 'a', state: states[n % 7], bytes: n === 3 ? 9 : 1 }], 1);
  expect(meter.read()).toEqual([{ uid: 'a', activity: 0.25, peakBytes: 9, observedSeconds: 400 }]);
  meter.add([], 1);
  expect(meter.read()).toEqual([]);
});

test.each([
  ['swings wildly', (second) => (second % 7) / 7, 50, 60],
  ['barely moves', (second) => 0.5 + (second % 3) / 100, 6, 6],
])('reports in an hour on a pod that %s', (_, activityAt, least, most) => {
  const reports = new Set();
  for (let second = 0, last; second < 3600; second++) {
    last = nextReport(
      last,
      [{ uid: 'a', activity: activityAt(second), peakBytes: 1, observedSeconds: 1800 }],
      second * 1000,
    );
    reports.add(last);
  }
  expect(reports.size).toBeGreaterThanOrEqual(least);
  expect(reports.size).toBeLessThanOrEqual(most);
});

test('a move of five points is news from any activity, and one of four is not', () => {
  const measured = (percent) => [{ uid: 'a', activity: percent / 100, peakBytes: 1, observedSeconds: 1800 }];
  for (let percent = 0; percent <= 95; percent++) {
    const last = nextReport(undefined, measured(percent), 0);
    expect(nextReport(last, measured(percent + 4), 60_000)).toBe(last);
    expect(nextReport(last, measured(percent + 5), 60_000).pods).toEqual(measured(percent + 5));
  }
});

test("the daemon's measurements reach the extender", async () => {
  const api = await startFakeApiServer();
  api.put('/api/v1/nodes/a', { metadata: { uid: 'a' } });
  const annotations = writeAssignment({ uuids: [GPU.uuid], share: { memory: 12 * GiB, activity: 0.3 } });
  for (const n of [1, 2]) {
    api.put(`/api/v1/namespaces/ml/pods/pod-${n}`, {
      metadata: { uid: podUid(n), annotations },
      spec: { nodeName: 'a' },
    });
  }
  // Each sample is five seconds after the last, once both pods are as they will stay.
  let [now, step] = [Date.now(), 0];
  const usageTiming = { sampleMs: 1, clock: () => (now += step) };
  const daemon = await startInProcess({ nodeName: 'a', kubeconfig: api.kubeconfig, usageTiming });
  await (await daemon.job(1, 10)).hears('grant');
  await daemon.job(2, 3, 'ping');
  step = 5000;

  const { scheduler } = createScheduler({});
  const watches = startInformers(await connect({ kubeconfig: api.kubeconfig }), scheduler, pino({ enabled: false }));
  try {
    await waitFor(
      () =>
        scheduler.cache.gpus.loads('a')[0]?.tenants.filter(({ usage }) => usage?.observedSeconds === 1800).length === 2,
    );
    expect(scheduler.cache.gpus.loads('a')[0]).toMatchObject({
      declaredBytes: 24 * GiB,
      demands: [
        { activity: 1, workingSet: 10 * GiB },
        { activity: 0.02, workingSet: 3 * GiB },
      ],
    });
  } finally {
    watches.stop();
  }
});
