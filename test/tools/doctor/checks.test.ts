import { describe, expect, test } from '@jest/globals';
import { checkCertificate } from '../../../src/tools/doctor/cluster/certificate.js';
import { deploymentSchema, podSchema, secretSchema } from '../../../src/tools/doctor/cluster/facts.js';
import { checkPodSecurity, checkRuntimeClass } from '../../../src/tools/doctor/cluster/pod-rules.js';
import { checkLeader, checkPlacement, checkScheduler } from '../../../src/tools/doctor/cluster/scheduler.js';
import { checkAdmission } from '../../../src/tools/doctor/cluster/webhook.js';
import { fail, ok, runChecks, unknown, warn } from '../../../src/tools/doctor/finding.js';
import { TRIAL_CHECKS } from '../../../src/tools/doctor/gpu/checks.js';
import { PREFLIGHT_CHECKS } from '../../../src/tools/doctor/gpu/plan.js';
import { redact } from '../../../src/tools/doctor/gpu/redact.js';
import { checkDriver } from '../../../src/tools/doctor/host/checks.js';
import { readRam } from '../../../src/tools/doctor/host/ram.js';
import { EXIT_CODES, formatReport, toReport } from '../../../src/tools/doctor/report.js';
import { GiB } from '../../../src/model/size.js';
import { issueCertificate, YEAR_MS } from '../../../src/pki/issue.js';

const DENIED = { unread: 'you may not look', fix: 'ask' };
/** Facts that are not `plain` are as read. */
const factsOf = (read, plain = {}) => ({
  namespace: 'gpubaton',
  ...Object.fromEntries(Object.entries(read).map(([key, value]) => [key, value === DENIED ? value : { value }])),
  ...plain,
});
const judge = (check, facts) =>
  runChecks({ check }, facts)
    .map(({ status, message, fix }) => `${status}: ${message} -> ${fix}`)
    .join('\n');

describe('a cluster', () => {
  const deployment = (name, container = {}) =>
    deploymentSchema.parse({
      metadata: { name },
      spec: { template: { spec: { containers: [{ name: 'main', ...container }] } } },
      status: { readyReplicas: 1, updatedReplicas: 1 },
    });
  const pod = (nodeName, annotations = {}) =>
    podSchema.parse({ metadata: { name: 'p', namespace: 'n', annotations }, spec: { nodeName } });

  test('the certificate, over its life and under the wrong name or authority', async () => {
    const [ours, other] = await Promise.all(
      ['gpubaton-webhook.gpubaton.svc', 'other'].map((host) => issueCertificate([host], 10 * YEAR_MS, YEAR_MS)),
    );
    const at = (share, served = ours, trusted = served) => {
      const webhookSecret = secretSchema.parse({ metadata: { name: 's' }, data: { 'tls.crt': btoa(served.cert) } });
      const registration = { webhooks: [{ name: 'w', clientConfig: { caBundle: btoa(trusted.ca) } }] };
      const now = (10 + share) * YEAR_MS;
      return judge(checkCertificate, factsOf({ webhookSecret, registration }, { now }));
    };
    expect(at(0.7)).toMatch(/^ok/);
    expect(at(0.9)).toMatch(/^warn: .* should have been renewed/);
    expect(at(1.1)).toMatch(/^fail: .* expired on/);
    expect(at(-0.1)).toMatch(/^fail: .* not valid yet/);
    expect(at(0.5, other)).toMatch(/^fail: .* is not for gpubaton-webhook.gpubaton.svc/);
    expect(at(0.5, ours, other)).toMatch(/^fail: the caBundle of w does not trust/);
  });

  test.each([
    ['failed calling webhook "opted-in.gpubaton.io": x509: unknown authority', /^fail: .*-> fix the certificate/],
    ['failed calling webhook "opted-in.gpubaton.io": context deadline exceeded', /^fail: .*webhook.hostNetwork/],
    ['violates PodSecurity "baseline:latest": hostPath volumes', /^fail: .*webhook.mounts=device-plugin/],
    ['failed calling webhook "policy.example.com": EOF', /^unknown: .*--namespace/],
    ['exceeded quota: team', /^unknown: .*--namespace/],
  ])('a trial pod refused with %s', (refused, expected) => {
    expect(judge(checkAdmission, factsOf({ admission: { refused }, webhook: deployment('w') }))).toMatch(expected);
  });

  test.each([
    [[], /^unknown: /],
    [[pod('a', { 'gpubaton.io/assigned': 'GPU-1' })], /^ok: 1 pod placed/],
    [[pod('a')], /^fail: bound without the extender.*n\/p -> add the extender/],
    [[pod(undefined)], /^warn: waiting for a node: n\/p/m],
  ])("the cluster's own scheduler is judged by its pods, case %#", (sharingPods, expected) => {
    expect(judge(checkPlacement, factsOf({ sharingPods, scheduler: deployment('gpubaton-extender') }))).toMatch(
      expected,
    );
  });

  test('a bundled scheduler that the cluster has left behind, or that no longer leads', () => {
    const scheduler = deployment('gpubaton-scheduler', {
      name: 'kube-scheduler',
      image: 'r:5000/kube-scheduler:v1.33.1',
    });
    const on = (serverVersion) => judge(checkScheduler, factsOf({ scheduler }, { serverVersion }));
    expect(['v1.32.0', 'v1.34.2-eks-1', 'v1.35.0'].map((version) => on(version).includes('warn'))).toEqual([
      true,
      false,
      true,
    ]);
    const lease = { spec: { holderIdentity: 'a_1', renewTime: new Date(0).toISOString() } };
    expect(judge(checkLeader, factsOf({ scheduler, lease }, { now: 600_000 }))).toMatch(/^fail: no replica/);
  });

  test("Pod Security by the cluster's default, which no label shows", () => {
    const given = (daemonAdmission) =>
      judge(checkPodSecurity, factsOf({ namespaceObject: { metadata: { labels: {} } }, daemonAdmission }));
    expect(given({ refused: 'violates PodSecurity "baseline:latest"' })).toMatch(/^fail: .*enforce=privileged$/);
    expect(given(DENIED)).toBe('unknown: not checked: you may not look -> ask');
  });

  test("no GPU is seen, and NVIDIA's runtime class is unused", () => {
    const read = {
      daemonSet: deployment('d'),
      runtimeClasses: [{ metadata: { name: 'nvidia' } }],
      slices: [],
      gpuNodes: [],
    };
    expect(judge(checkRuntimeClass, factsOf(read, { mode: 'dra' }))).toMatch(
      /^fail: .*-> set runtimeClassName=nvidia$/,
    );
  });
});

describe('a host', () => {
  const gpu = { index: 0, uuid: 'GPU-1', model: 'T4', memoryBytes: 20 * GiB };

  test('a driver with no kernel module is not taken for hardware', () => {
    const facts = { nvml: { driverVersion: '1' }, cuda: { file: '/x/libcuda.so.1' } };
    expect(judge(checkDriver, facts)).toMatch(/^warn: .*\/x\/libcuda.so.1.*NOT REAL HARDWARE/);
    expect(judge(checkDriver, { ...facts, kernelDriver: 'a module' })).toMatch(/^ok/);
  });

  test.each([
    [
      '0::/a/b',
      {
        '/a/b/memory.max': 'max',
        '/a/memory.max': 8 * GiB,
        '/a/memory.current': 3 * GiB,
        '/a/memory.stat': `inactive_file ${GiB}`,
      },
    ],
    ['4:memory:/docker/1', { '/memory/memory.limit_in_bytes': 8 * GiB, '/memory/memory.usage_in_bytes': 2 * GiB }],
  ])('RAM is bounded by a cgroup above %s', (own, cgroups) => {
    const files = {
      '/proc/meminfo': 'MemTotal: 67108864 kB\nMemAvailable: 33554432 kB\n',
      '/proc/self/cgroup': own,
      ...cgroups,
    };
    const read = (path) => files[path.replace('/sys/fs/cgroup', '')]?.toString();
    expect(readRam(read)).toEqual({ total: 8 * GiB, available: 6 * GiB, isLimited: true });
  });

  test('the test is refused with too little RAM, or on a GPU that works', () => {
    const withRam = (available) => judge(PREFLIGHT_CHECKS.ram, factsOf({ ram: { available } }, { gpu }));
    expect(withRam(25 * GiB)).toMatch(/^ok/);
    expect(withRam(24 * GiB)).toMatch(/^unknown: refused: the test needs 25Gi of RAM, and 24Gi is free/);
    const busy = factsOf({ daemon: DENIED }, { gpu, use: { usedBytes: 0, busyPercent: 80 } });
    expect(judge(PREFLIGHT_CHECKS.idle, busy)).toMatch(/^unknown: refused: .* 80% busy/);
  });

  const fine = { outcome: 'ok', messages: '' };
  const turns = (...spans) => spans.map(([tenant, start, end]) => ({ tenant, start, end, why: 'quantum' }));
  test.each([
    ['data', { together: [fine, { ...fine, outcome: 'corrupt' }] }, /^fail: process 2 read back WRONG DATA/],
    [
      'data',
      { together: [{ ...fine, outcome: 'died', how: 'ended with SIGKILL' }] },
      /^fail: process 1 ended with SIGKILL/,
    ],
    ['data', { together: [{ ...fine, outcome: 'late' }] }, /^fail: process 1 did not finish in time -> .*--timeout/],
    ['turns', { turns: turns(['a', 0, 2], ['b', 1, 3], ['a', 3, 4]) }, /^fail: .* together/],
    ['turns', { turns: turns(['a', 0, 1], ['b', 1, 2]) }, /^fail: .* did not take turns/],
    [
      'paging',
      { alone: { ...fine, paging: { faultSeconds: 1, prefetchSeconds: 2 } } },
      /^warn: 4Gi came in at 4.0 GiB\/s by faults, and 2.0/,
    ],
    ['paging', { alone: { ...fine, paging: { faultSeconds: 0.003, prefetchSeconds: 0.006 } } }, /^ok: /],
  ])('a trial that goes wrong in its %s, case %#', (check, trial, expected) => {
    expect(judge(TRIAL_CHECKS[check], { gpu, together: [fine, fine], ...trial })).toMatch(expected);
  });

  test.each([
    ['from /home/some one/lib/libcuda.so.1, on', 'from <dir>/libcuda.so.1, on'],
    ['no daemon at /tmp/x-1/run/lock.sock (gone)', 'no daemon at <dir>/lock.sock (gone)'],
    ['/home/me/gpubaton/build/native/simgpu/libcuda.so.1', '<gpubaton>/build/native/simgpu/libcuda.so.1'],
    ['/usr/lib/x86_64-linux-gnu/libcuda.so.550.54.15', '/usr/lib/x86_64-linux-gnu/libcuda.so.550.54.15'],
    ['GPU-01234567-89ab-cdef-0123-456789abcdef at 6.5 GiB/s', 'GPU-<uuid> at 6.5 GiB/s'],
  ])('%s is redacted', (text, expected) => expect(redact(text, '/home/me/gpubaton/')).toBe(expected));
});

test('the worst finding decides the exit status, and text from outside cannot draw on the terminal', () => {
  const reportOf = (...verdicts) =>
    toReport(
      'host',
      {},
      verdicts.map((verdict) => ({ check: 'c', ...verdict })),
    );
  const all = [ok('a'), warn('b', 'm'), unknown('c', 'm'), fail('\x1b[2J\nok', 'm')];
  expect([1, 2, 3, 4].map((count) => EXIT_CODES[reportOf(...all.slice(0, count)).result])).toEqual([0, 0, 3, 2]);
  expect(formatReport(reportOf(all[3]), true)).toContain('\x1b[31mfail   \x1b[0m  c  ?[2J ok\n            fix: m\n');
});
