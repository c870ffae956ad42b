// The three built services under steady churn for ten minutes. The API server is the fake one, and the GPU is simulated.
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { GPU_NODES_PATH } from '../../src/model/inventory.js';
import { LIBRARY_ENV } from '../../src/model/library-env.js';
import { GiB } from '../../src/model/size.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { runWorkload } from '../../src/tools/workload/workload.js';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { gpu, rawPod, schedulerFor } from '../placement/fixtures.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { CLI, scratchDir, start, waitFor } from '../support/processes.js';
import { patchOf, pod, review } from '../webhook/fixtures.js';

const DURATION_MS = 600_000;
const SAMPLES = 30;
const MiB = 2 ** 20;
/** Between the middle and the end of the run. By the middle, code is compiled and bounded histories have filled. */
const MAX_GROWTH = { heap: 1 * MiB, rss: 16 * MiB, files: 8 };
const SPEED = 50;
const PROBE = new URL('memory-probe.js', import.meta.url).href;

async function startService(args, env = {}) {
  const stdio = ['ignore', 'ignore', 'pipe', 'ipc'];
  const service = start(process.execPath, ['--expose-gc', '--import', PROBE, CLI, ...args], { env, stdio });
  const listening = await waitFor(() => /^.*"msg":"listening".*\n/m.exec(service.stderr), { timeoutMs: 120_000 });
  async function measure() {
    service.child.send('measure');
    const [memory] = await once(service.child, 'message', { signal: AbortSignal.timeout(60_000) });
    return { ...memory, files: readdirSync(`/proc/${service.child.pid}/fd`).length };
  }
  return { name: args[0], port: JSON.parse(listening[0]).port, measure, samples: [] };
}

/** Each call brings a pod and ends an old one. Some are refused, some are never bound, and some finish first. */
function podChurn(api, scheduler) {
  const path = (n) => `/api/v1/namespaces/default/pods/pod-${n}`;
  const outcomes = { bound: 0, refused: 0, abandoned: 0 };
  async function step(n) {
    const wants = { memory: n % 7 === 0 ? '100Gi' : `${1024 + (n % 4096)}Mi` };
    const created = api.put(path(n), rawPod(`pod-${n}`, wants));
    const { NodeNames } = await scheduler.filter(created, ['a', 'b', 'c']);
    if (NodeNames.length === 0) {
      outcomes.refused++;
    } else if (n % 11 === 0) {
      outcomes.abandoned++;
    } else {
      await scheduler.prioritize(created, NodeNames);
      if ((await scheduler.bind(created, NodeNames[n % NodeNames.length])) === '') outcomes.bound++;
    }
    if (n >= 10 && n % 3 === 0) api.patch(path(n - 10), { status: { phase: 'Succeeded' } });
    if (n >= 15) api.delete(path(n - 15));
    if (n % 200 === 0) api.dropWatches();
    api.requests.length = 0;
  }
  return { step, outcomes };
}

/** A new connection each time. Every fifth pod is refused. */
async function admit(port, ca, n) {
  const isValid = n % 5 !== 0;
  const body = review(pod({ memory: isValid ? `${1024 + n}Mi` : `lots-${n}` }), { uid: `review-${n}` });
  const target = { host: '127.0.0.1', port, path: '/mutate', method: 'POST', servername: 'localhost' };
  const [answer] = await once(request({ ...target, ca, agent: false }).end(JSON.stringify(body)), 'response');
  const { response } = await json(answer);
  expect([response.allowed, patchOf(response).length > 0]).toEqual([isValid, isValid]);
}

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

function summarize({ name, samples }) {
  const around = (from) => (measure) => median(samples.slice(from, from + 5).map((sample) => sample[measure]));
  return { name, middle: around(SAMPLES / 2 - 3), end: around(SAMPLES - 5) };
}

test(
  'memory after garbage collection stays flat',
  async () => {
    const api = await startFakeApiServer();
    for (const node of ['a', 'b', 'c']) api.put(`/api/v1/nodes/${node}`);
    // The daemon publishes node a.
    for (const node of ['b', 'c']) api.put(`${GPU_NODES_PATH}/${node}`, { status: { gpus: [gpu(`GPU-${node}`)] } });
    const specs = [{ model: 'Tesla T4', memory: 16 * GiB }];
    const gpus = await createSimulatedGpus({ directory: scratchDir(), gpus: specs, speed: SPEED });
    const [certDir, socketDir] = [scratchDir(), join(scratchDir(), 'run')];
    const inCluster = ['--kubeconfig', api.kubeconfig];
    const services = await Promise.all([
      startService(['extender', '--listen', '127.0.0.1:0', '--health-listen', '127.0.0.1:0', ...inCluster]),
      startService(['webhook', '--listen', '127.0.0.1:0', '--cert-dir', certDir]),
      startService(['daemon', '--socket-dir', socketDir, '--node-name', 'a', '--quantum=50ms', ...inCluster], gpus.env),
    ]);
    const [extender, webhook] = services;
    const scheduler = schedulerFor(extender.port);
    await waitFor(async () => (await fetch(`${scheduler.url}/readyz`)).ok);
    const pods = podChurn(api, scheduler);
    const ca = readFileSync(join(certDir, 'ca.crt'));
    const underLibrary = { ...gpus.env, LD_PRELOAD: LIBRARY_PATH, [LIBRARY_ENV.socketDir]: socketDir };
    async function lockClient() {
      const job = { memory: 9 * GiB, steps: 3, kernelMs: 500, timeScale: SPEED };
      expect(await runWorkload(job, underLibrary)).toMatchObject({ outcome: 'ok', stderr: '' });
    }

    let running = true;
    async function repeat(step, everyMs) {
      let count = 0;
      while (running) await Promise.all([step(count++), sleep(everyMs)]);
      return count;
    }
    async function sample() {
      for (let n = 0; n < SAMPLES && running; n++) {
        await sleep(DURATION_MS / SAMPLES);
        await Promise.all(services.map(async (service) => service.samples.push(await service.measure())));
      }
      running = false;
    }
    const [podCount, reviews, ...clients] = await Promise.all([
      repeat(pods.step, 100),
      repeat((n) => admit(webhook.port, ca, n), 100),
      repeat(lockClient, 400),
      repeat(lockClient, 400),
      sample(),
    ]).finally(() => (running = false));

    const lines = [
      `${podCount} pods ${JSON.stringify(pods.outcomes)}, ${reviews} reviews, ${clients[0] + clients[1]} lock clients`,
    ];
    const grown = [];
    for (const { name, middle, end } of services.map(summarize)) {
      for (const [measure, most] of Object.entries(MAX_GROWTH)) {
        const show = (value) => (measure === 'files' ? value : `${(value / MiB).toFixed(2)} MiB`);
        lines.push(`${name} ${measure}: ${show(middle(measure))} in the middle, ${show(end(measure))} at the end`);
        if (end(measure) - middle(measure) > most) grown.push(lines.at(-1));
      }
    }
    for (const { name, samples } of services) {
      lines.push(`${name} heap, MiB: ${samples.map(({ heap }) => (heap / MiB).toFixed(1)).join(' ')}`);
    }
    process.stderr.write(`${lines.join('\n')}\n`);
    expect(grown).toEqual([]);
    expect(Math.min(...Object.values(pods.outcomes))).toBeGreaterThan(100);
  },
  2 * DURATION_MS,
);
