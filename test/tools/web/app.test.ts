import { describe, expect, test } from '@jest/globals';
import request from 'supertest';
import { connectToCluster } from '../../../src/extender/cluster/informers.js';
import { GPU_NODES_PATH } from '../../../src/model/inventory.js';
import { DEFAULT_POLICY } from '../../../src/model/policy.js';
import { GiB } from '../../../src/model/size.js';
import { createPageApp } from '../../../src/tools/web/app.js';
import { clusterSource } from '../../../src/tools/web/cluster-source.js';
import { extenderSource } from '../../../src/tools/web/extender-source.js';
import { timelineOf } from '../../../src/tools/web/timeline.js';
import { startFakeApiServer } from '../../support/fake-api-server.js';
import { waitFor } from '../../support/processes.js';
import { gpuCacheOf, gpu, log, sourceOf } from './fixtures.js';

const serve = (source, loopback = true) => request(createPageApp(source, { loopback, log }));
const get = (path) => serve(sourceOf(gpuCacheOf(40))).get(path);
const nodesIn = ({ body }) => body.rows.map(({ node }) => node);

describe('the list of GPUs', () => {
  test('totals the whole cluster, and lists the riskiest matches first', async () => {
    const answer = await get('/api/gpus?filter=T4+job-3');
    expect(answer.body.totals).toEqual({
      ...{ nodes: 40, gpus: 40, pods: 60, memoryBytes: 640 * GiB, declaredBytes: 720 * GiB },
      bands: { free: 10, safe: 10, low: 10, high: 10, unhealthy: 0 },
    });
    expect(nodesIn(answer)).toEqual([3, 31, 35, 39, 30, 34, 38, 33, 37].map((n) => `node-${n}`));
  });

  test('gives the last page for one past the end', async () => {
    const answer = await get('/api/gpus?sort=node&order=ascending&page=9');
    expect(answer.body).toMatchObject({ page: 2, pages: 2, first: 26, matching: 40 });
    expect(nodesIn(answer)[0]).toBe('node-25');
  });

  test('scores a pod, and counts the refusals', async () => {
    const { body } = await get('/api/gpus?pod.memory=8Gi&pod.max-thrash-risk=0%25&sort=score');
    expect(body.outlook).toEqual({
      fittingNodes: 10,
      best: { node: 'node-0', score: body.rows[0].verdict.nodeScore, ties: 0 },
      refusals: [{ reason: "no suitable shared GPU (thrash risk would exceed this pod's limit of 0%)", nodes: 30 }],
    });
    expect(body.rows.map(({ verdict }) => verdict.chosen).lastIndexOf(true)).toBe(9);
  });

  test.each([
    ['/api/gpus?pod.memory=512m', 400, { inPod: true, error: expect.stringContaining('write "512Mi"') }],
    ['/api/gpus?sort=colour', 400, { inPod: false, error: expect.stringMatching(/^sort: .*"risk"/) }],
    ['/api/gpus?page=0', 400, { inPod: false, error: expect.stringMatching(/^page: /) }],
    ['/api/timeline?node=x', 404, { error: 'no node named "x" has a shared GPU' }],
    ['/api/timeline?node=node-1', 503, { error: 'none was recorded' }],
    ['/%2e%2e/app.js', 404, { error: 'no such page; open /' }],
    ['/%zz', 404, { error: 'no such page; open /' }],
  ])('refuses %s', async (path, status, body) => {
    expect(await get(path)).toMatchObject({ status, body });
  });
});

describe('guards', () => {
  test.each([
    ['localhost:9000', 200],
    ['LOCALHOST', 200],
    ['[::1]:80', 200],
    ['127.0.0.2:80', 200],
    ['example.com', 403],
    ['127.0.0.1.example.com:80', 403],
    ['localhost:80@example.com', 403],
  ])('on loopback, Host %s gets %d', async (host, status) => {
    expect((await get('/api/gpus').set('Host', host)).status).toBe(status);
  });

  test('elsewhere any Host is served', async () => {
    const page = serve(sourceOf(gpuCacheOf(1)), false);
    expect((await page.get('/api/gpus').set('Host', 'gpus.example.com')).status).toBe(200);
  });

  test('refuses writes, and calls from other sites', async () => {
    expect((await serve(sourceOf(gpuCacheOf(1))).post('/bind')).status).toBe(405);
    expect((await get('/api/gpus').set('Sec-Fetch-Site', 'cross-site')).status).toBe(403);
  });

  test('serves the built page under a policy that allows only its own files', async () => {
    const { status, headers } = await get('/');
    expect(status).toBe(200);
    expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
    expect(headers['content-security-policy']).not.toMatch(/unsafe|\*|http/);
    expect((await get('/js/tools/web/browser/main.js')).type).toBe('text/javascript');
  });
});

describe('sources', () => {
  test('a timeline has finished turns on each of their GPUs, and what goes on now', () => {
    const history = [{ tenant: 'b', gpus: ['x', 'y'], start: 1, end: 5, why: 'preempted' }];
    const tenants = [{ tenant: 'a', heldMs: 4 }, { tenant: 'b', waitedMs: 3 }, { tenant: 'idle' }];
    const finished = { start: 1, end: 5, what: 'preempted' };
    expect(timelineOf({ now: 9, gpus: [{ uuid: 'x', tenants }], history }).gpus).toEqual([
      {
        uuid: 'x',
        lanes: [
          { tenant: 'a', stretches: [{ start: 5, end: 9, what: 'holding' }] },
          { tenant: 'b', stretches: [finished, { start: 6, end: 9, what: 'waiting' }] },
        ],
      },
      { uuid: 'y', lanes: [{ tenant: 'b', stretches: [finished] }] },
    ]);
  });

  test('an extender that is not ready says why, rather than showing an empty cluster', async () => {
    const source = extenderSource(() => ({ backend: { isReady: () => false, whyNotReady: 'on standby' } }));
    expect(await serve(source).get('/api/gpus')).toMatchObject({ status: 503, body: { error: 'on standby' } });
  });

  test('a cluster is followed, and its loss is not passed off as calm', async () => {
    const api = await startFakeApiServer();
    const client = await connectToCluster({ kubeconfig: api.kubeconfig });
    const source = await clusterSource(client, { title: 'test', policy: DEFAULT_POLICY, log });
    try {
      api.put('/api/v1/nodes/a');
      api.put(`${GPU_NODES_PATH}/a`, { status: { gpus: [gpu('GPU-a')] } });
      await waitFor(() => source.hasNode('a'));
      await expect(source.timeline('a')).rejects.toThrow('no daemon is running on "a"; run "gpubaton doctor"');
      await api.stop();
      await waitFor(async () => /cluster is lost/.test((await serve(source).get('/api/gpus')).body.error));
    } finally {
      source.stop();
    }
  });
});
