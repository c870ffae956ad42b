import { expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { reportTop } from '../../src/tools/top/report.js';
import { formatUsage } from '../../src/tools/top/usage-table.js';

const use = (declared, allocated, peak, gpuMs = 0, waitedMs = 0) => ({
  uuid: 'GPU-1',
  declaredBytes: declared * GiB,
  allocatedBytes: allocated * GiB,
  peakBytes: peak * GiB,
  gpuMs,
  waitedMs,
});
const pod = (namespace, name, ...gpus) => ({ namespace, name, observedMs: 3_600_000, gpus });
const node = (name, pods, gpus = [{ uuid: 'GPU-1', tenants: [] }]) => ({
  node: name,
  status: { now: 0, history: [], gpus, pods },
});
const answers = [
  node('n1', [pod('vision', 'train', use(8, 7, 8, 30_000, 4000), use(8, 7, 8, 30_000, 4000))]),
  node('n2', [
    pod('vision', 'counted', use(0, 3, 3, 60_000, 1000)),
    pod('speech', 'notebook', use(40, 1, 2)),
    pod('speech', 'bursty', use(10, 0, 5)),
  ]),
  node('old', undefined),
  node('no-gpus', undefined, []),
  { node: 'down', error: 'no answer' },
];

test('top sums by namespace across nodes, and names the pods that declare far more than their peak', () => {
  expect(formatUsage(reportTop(answers).usage, 'namespace').split('\n')).toEqual([
    'NAMESPACE   PODS   DECLARED   ALLOCATED   PEAK   UNUSED   GPU TIME   WAITED',
    'speech      2      50Gi       1Gi         7Gi    43Gi     -          -',
    'vision      2      16Gi       17Gi        19Gi   0        2m         5s',
    '',
    'Pods that have used under half of what they declare:',
    'NAMESPACE   POD        NODE   DECLARED   ALLOCATED   PEAK   UNUSED   GPU TIME   WAITED   OBSERVED',
    'speech      notebook   n2     40Gi       1Gi         2Gi    38Gi     -          -        1h',
    '',
    'Not counted: old. A daemon lists pods only in a cluster; if it is in one, upgrade it.',
    '',
  ]);
});

test('a namespace narrows the sums', () => {
  const { usage } = reportTop(answers, 'vision');
  expect(usage.namespaces).toMatchObject([{ name: 'vision', pods: 2, gpuMs: 120_000, overDeclaredPods: 0 }]);
  expect(formatUsage(usage, 'pod').match(/(?<=^vision +)\w+/gm)).toEqual(['train', 'counted']);
  expect(formatUsage(reportTop(answers.slice(0, 2), 'other').usage, 'pod')).toBe('No pods.\n');
});

test('only the ten pods that leave most unused are named, unless the output is wide', () => {
  const pods = Array.from({ length: 12 }, (_, n) => pod('a', `p${n}`, use(n + 1, 0, 0)));
  const { usage } = reportTop([node('n', pods)]);
  expect(formatUsage(usage, 'namespace')).toMatch(/OBSERVED\na +p11 .*\n(.*\n){8}a +p2 .*\nand 2 more; -o wide/);
  expect(formatUsage(usage, 'namespace', { wide: true }).match(/ p\d+ /g)).toHaveLength(12);
});
