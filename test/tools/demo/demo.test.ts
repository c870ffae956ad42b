import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../../src/model/size.js';
import { hostMemoryOf } from '../../../src/tools/demo/node-fit.js';
import { drawTurns } from '../../../src/tools/demo/timeline.js';
import { runCli, scratchDir, startCli, waitFor } from '../../support/processes.js';

const rowsOf = (text) => text.split('\n').map((line) => line.trim().split(/ {3,}/));

function manifest(...pods) {
  const path = join(scratchDir(), 'pods.yaml');
  const spec = { containers: [{ name: 'main', image: 'example.com/app:1' }] };
  const documents = pods.map(({ nodeName, ...metadata }) =>
    JSON.stringify({ apiVersion: 'v1', kind: 'Pod', metadata, spec: { ...spec, nodeName } }),
  );
  writeFileSync(path, documents.join('\n---\n'));
  return path;
}

describe('gpubaton demo', () => {
  test.concurrent(
    'takes the examples through their lifecycle, and measures two jobs three ways',
    async () => {
      const { code, stdout, stderr } = await runCli(['demo']);
      expect([code, stderr]).toEqual([0, '']);
      const rows = rowsOf(stdout);
      expect(rows).toContainEqual(['inference-0', '1', '8Gi', '30%', 'library injected into server']);
      expect(rows).toContainEqual(['training-1', 'node-a', expect.stringMatching(/^\d+$/), 'placed on GPU 0']);

      const timelines = rows.filter(([, turns]) => /^[█▪·]{60}$/.test(turns));
      expect(Object.fromEntries(timelines.map(([pod, , outcome]) => [pod, outcome]))).toEqual({
        'training-0': 'saw 12Gi, data correct',
        'training-1': 'saw 12Gi, data correct',
        'inference-0': 'saw 8Gi, data correct',
        'inference-1': 'saw 8Gi, data correct',
        notebook: 'saw 10Gi, data correct',
      });
      const [first, second] = timelines.map(([, turns]) => [...turns]);
      expect([first, second].map((turns) => turns.includes('█'))).toEqual([true, true]);
      expect(first.filter((mark, column) => mark === '█' && second[column] === '█')).toEqual([]);

      const way = (name) => rows.find(([label]) => label === name).slice(1);
      const done = expect.stringMatching(/^done in \d+ s$/);
      expect(way('without gpubaton')).toEqual([done, 'out of memory', '0']);
      const [off, on] = [way('gpubaton, lock off'), way('gpubaton, lock on')];
      expect([off.slice(0, 2), on.slice(0, 2)]).toEqual([
        [done, done],
        [done, done],
      ]);
      expect(off[2]).toMatch(/Gi$|Ti$/);
      const gibibytes = (size) => parseFloat(size) * (size.endsWith('Ti') ? 1024 : 1);
      expect(gibibytes(off[2])).toBeGreaterThan(5 * gibibytes(on[2]));
    },
    120_000,
  );

  test.concurrent("explains each of a user's pods, and leaves nothing behind when interrupted", async () => {
    const path = manifest(
      { name: 'plain' },
      { name: 'slip', annotations: { 'gpubaton.io/memory': '512m' } },
      { name: 'huge', annotations: { 'gpubaton.io/memory': '80Gi' } },
      { name: 'small', annotations: { 'gpubaton.io/memory': '1Gi' } },
    );
    const TMPDIR = scratchDir();
    const demo = startCli(['demo', '-f', path], { env: { TMPDIR } });
    await waitFor(() => demo.stdout.includes('3. A sample workload'));
    await demo.stop('SIGINT');

    const { code, stdout } = await demo.done;
    expect(stdout).toMatch(/plain .* left alone: it does not opt in/);
    expect(stdout).toMatch(/slip .* refused: gpubaton.io\/memory: "512m"/);
    expect(stdout).toMatch(/huge .*80Gi is more than the GPU's 16Gi[^]*fits nowhere, so it stays Pending\nsmall/);
    expect([code, readdirSync(TMPDIR)]).toEqual([130, []]);
  });

  test.concurrent(
    'keeps a pod on the node that it names, and copes with tiny sizes, percentages and many pods',
    async () => {
      const tinySet = { 'gpubaton.io/memory': '1Gi', 'gpubaton.io/working-set': '1Mi' };
      const path = manifest(
        { name: 'pinned', nodeName: 'node-b', annotations: tinySet },
        { name: 'quarter', nodeName: 'node-a', annotations: { 'gpubaton.io/memory': '25%' } },
        { name: 'tiny', annotations: { 'gpubaton.io/memory': '1Mi' } },
        ...Array.from({ length: 9 }, (_, index) => ({
          name: `more-${index}`,
          nodeName: 'node-b',
          annotations: tinySet,
        })),
      );
      const demo = startCli(['demo', '-f', path]);
      await waitFor(() => demo.stdout.includes('4. Two 12Gi jobs') || demo.stderr, { timeoutMs: 100_000 });
      await demo.stop('SIGINT');

      const { stdout, stderr } = await demo.done;
      expect(stderr).toBe('');
      expect(rowsOf(stdout)).toContainEqual(['pinned', 'node-a', '-', 'not a node that the pod asks for']);
      expect(stdout).toMatch(/node-b GPU 0 .*\n +pinned .* saw 1Gi, data correct/);
      expect(stdout).toMatch(/quarter .* saw 3\.71Gi, data correct/);
      expect(stdout).toContain('tiny is left out: the sample workload needs 2Mi.');
    },
    120_000,
  );

  test('refuses manifests that make no pod', async () => {
    const input = 'apiVersion: v1\nkind: ConfigMap\nmetadata: {name: settings}\n';
    expect(await runCli(['demo', '-f', '-'], { input })).toMatchObject({
      code: 1,
      stderr: 'gpubaton: the manifests make no pods; include a Pod, or a workload such as a Deployment or a Job\n',
    });
  });
});

const needing = (memory, rest = {}) => ({ resources: { requests: { memory } }, ...rest });
const sidecar = needing('2Gi', { restartPolicy: 'Always' });

test.each([
  ['containers', { containers: [needing('1Gi'), { resources: { limits: { memory: '2Gi' } } }] }, 3],
  ['a large init container', { initContainers: [needing('8Gi'), sidecar], containers: [needing('1Gi')] }, 8],
  ['one that follows a sidecar', { initContainers: [sidecar, needing('8Gi')], containers: [needing('1Gi')] }, 10],
  ['a sidecar', { initContainers: [sidecar], containers: [needing('1Gi')] }, 3],
  ['a pod-level request', { ...needing('9Gi'), containers: [needing('1Gi')] }, 9],
  ['a pod-level limit alone', { resources: { limits: { memory: '5Gi' } }, containers: [{}] }, 5],
])('host memory is counted for %s', (_title, spec, gibibytes) => {
  expect(hostMemoryOf({ spec })).toBe(gibibytes * GiB);
});

test('a timeline is empty when nobody had a turn', () => {
  expect(drawTurns([], { start: Infinity, end: -Infinity })).toBe('·'.repeat(60));
});

test('a timeline marks long and brief turns', () => {
  const turns = [
    { start: 0, end: 30 },
    { start: 52, end: 53 },
  ];
  expect(drawTurns(turns, { start: 0, end: 600 })).toBe(`███··▪${'·'.repeat(54)}`);
});
