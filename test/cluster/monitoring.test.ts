// The three built commands beside a real API server, with the chart's rights; their scrapes, Events and logs.
import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { connect } from '../../src/kube/client.js';
import { EventRecorder } from '../../src/kube/events.js';
import { GiB } from '../../src/model/size.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { scratchDir, startCli, waitFor } from '../support/processes.js';
import { find, podOf as templateOf, render } from './chart/helm.js';
import { startControlPlane } from './harness/control-plane.js';
import { freePort } from './harness/ports.js';
import { asFile, promtool } from './monitoring/promtool.js';
import { installGpuNodes, projectFile } from './scheduling/components.js';
import { PATIENCE, podOf, PODS } from './scheduling/objects.js';

const monitoring = { podMonitors: true, rules: true, dashboard: true, labels: { release: 'prometheus' } };
const CASES = parse(projectFile('test/cluster/monitoring/alert-cases.yaml'));

const USAGE = parse(projectFile('test/cluster/monitoring/usage-cases.yaml'));

let chart, groups, alerts, panels, queries;

const fillIn = (expr) => expr.replaceAll('$__rate_interval', '5m').replaceAll('$__range', '1h');

beforeAll(async () => {
  chart = await render({ monitoring });
  ({ groups } = find(chart, 'PrometheusRule', 'gpubaton').spec);
  alerts = groups.flatMap(({ rules }) => rules);
  ({ panels } = JSON.parse(find(chart, 'ConfigMap', 'gpubaton-dashboard').data['gpubaton.json']));
  queries = panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => fillIn(expr)));
});

describe('the chart', () => {
  test.each([
    [{}, ['daemon', 'webhook', 'extender'], 2],
    [{ scheduler: { mode: 'own' } }, ['daemon', 'webhook', 'extender'], 2],
    [{ mode: 'dra' }, ['daemon'], 1],
  ])('given %j, monitors the probe ports of %j', async (values, jobs, groupCount) => {
    const objects = await render({ ...values, monitoring });
    const seen = objects
      .filter(({ kind }) => kind === 'PodMonitor')
      .map(({ metadata, spec }) => {
        const template = templateOf(objects, metadata.name.replace('gpubaton-', ''));
        const [{ port, scheme = 'http', relabelings }] = spec.podMetricsEndpoints;
        expect(template.metadata.labels).toEqual(spec.selector.matchLabels);
        expect(template.spec.containers[0].readinessProbe.httpGet).toMatchObject({
          port,
          scheme: scheme.toUpperCase(),
        });
        expect(metadata.labels.release).toBe('prometheus');
        return relabelings[0].replacement;
      });
    expect(seen.sort()).toEqual(jobs.map((job) => `gpubaton-${job}`).sort());
    expect(find(objects, 'PrometheusRule', 'gpubaton').spec.groups).toHaveLength(groupCount);
  });

  test('has rules and dashboard queries that parse', async () => {
    expect(await promtool(['check', 'rules', '--lint-fatal', asFile({ groups })])).toContain(
      `${alerts.length} rules found`,
    );
    const check = (all) => {
      const rules = all.map((expr, index) => ({ record: `panel:query:n${index}`, expr }));
      return promtool(['check', 'rules', asFile({ groups: [{ name: 'dashboard', rules }] })]);
    };
    expect(await check(queries)).toContain(`${queries.length} rules found`);
    await expect(check(['sum(up'])).rejects.toThrow('parse error');
  });

  test('has panels that sum usage by namespace, and find who declares far more than they use', async () => {
    const byPod = panels.filter(({ targets }) => targets?.[0].expr.includes('gpubaton_pod_'));
    expect(byPod.map(({ title }) => title)).toEqual(Object.keys(USAGE.panels));
    const checks = byPod.map(({ title, targets: [{ expr }] }) => ({
      expr: fillIn(expr).replace(/\$(node|namespace)/g, '.*'),
      eval_time: '2h',
      exp_samples: Object.entries(USAGE.panels[title]).map(([labels, value]) => ({ labels, value })),
    }));
    const series = Object.entries(USAGE.series).map(([series, values]) => ({ series, values }));
    const tests = [{ interval: '1m', input_series: series, promql_expr_test: checks }];
    expect(await promtool(['test', 'rules', asFile({ tests })])).toContain('SUCCESS');
  });

  test("names pods only if asked to, and then Prometheus keeps the pods' labels", async () => {
    const asked = await render({ monitoring: { ...monitoring, podMetrics: true } });
    expect(templateOf(chart, 'daemon').spec.containers[0].args).not.toContain('--pod-metrics');
    expect(templateOf(asked, 'daemon').spec.containers[0].args).toContain('--pod-metrics');
    expect(find(asked, 'PodMonitor', 'gpubaton-daemon').spec.podMetricsEndpoints).toMatchObject([
      { honorLabels: true },
    ]);
  });

  test('has alerts that fire when they should, and only then', async () => {
    expect(Object.keys(CASES)).toEqual(alerts.map(({ alert }) => alert));
    const testOf = (alertname, series, expected) => ({
      interval: '1m',
      input_series: Object.entries(series).map(([series, values]) => ({ series, values })),
      alert_rule_test: [{ eval_time: '1h', alertname, exp_alerts: expected }],
    });
    const tests = alerts.flatMap(({ alert, labels: own, annotations }) => {
      const { labels, fires, quiet } = CASES[alert];
      const description = annotations.description.replace(/{{ \$labels\.(\w+) }}/g, (_, name) => labels[name]);
      const expected = { exp_labels: { ...labels, ...own }, exp_annotations: { ...annotations, description } };
      return [testOf(alert, fires, [expected]), testOf(alert, quiet, [])];
    });
    expect(await promtool(['test', 'rules', asFile({ rule_files: [asFile({ groups })], tests })])).toContain('SUCCESS');
  });
});

describe('running components', () => {
  const [processes, scrape] = [{}, {}];
  let cluster, extenderUrl, daemonKubeconfig;

  const request = (method, path, body) => cluster.client.request(method, path, { body });
  const post = async (verb, body) => {
    const headers = { 'Content-Type': 'application/json' };
    return (await fetch(`${extenderUrl}/${verb}`, { method: 'POST', headers, body: JSON.stringify(body) })).json();
  };
  const described = (name, reason) =>
    waitFor(
      async () => {
        const lines = (await cluster.kubectl('describe', 'pod', name)).split('\n');
        return lines
          .find((line) => line.includes(reason))
          ?.trim()
          .replace(/ +/g, ' ');
      },
      { ...PATIENCE, intervalMs: 500 },
    );

  beforeAll(async () => {
    cluster = await startControlPlane();
    await installGpuNodes(cluster);
    await request('POST', '/api/v1/nodes', { metadata: { name: 'a' } });
    await request('POST', '/apis/scheduling.k8s.io/v1/priorityclasses', { metadata: { name: 'high' }, value: 100 });
    const account = (name) => cluster.addServiceAccount(name, find(chart, 'ClusterRole', `gpubaton-${name}`).rules);
    const address = async () => `127.0.0.1:${await freePort()}`;
    async function startWithProbes(name, args, options) {
      const probes = await address();
      processes[name] = startCli([name, ...args, '--health-listen', probes, '--log-level=debug'], options);
      scrape[name] = async () => (await fetch(`http://${probes}/metrics`)).text();
      await waitFor(async () => (await fetch(`http://${probes}/readyz`)).ok, PATIENCE);
    }

    const { env } = await createSimulatedGpus({
      directory: scratchDir(),
      gpus: [{ model: 'Tesla T4', memory: 16 * GiB }],
    });
    daemonKubeconfig = await account('daemon');
    await startWithProbes(
      'daemon',
      ['--node-name=a', '--pod-metrics', '--kubeconfig', daemonKubeconfig, '--socket-dir', join(scratchDir(), 'run')],
      { env },
    );
    const listen = await address();
    extenderUrl = `http://${listen}`;
    await startWithProbes('extender', ['--listen', listen, '--kubeconfig', await account('scheduler')]);
    await waitFor(async () => (await scrape.extender()).includes('{model="Tesla T4"}'), PATIENCE);

    const [webhook, certDir] = [await address(), scratchDir()];
    processes.webhook = startCli(['webhook', '--listen', webhook, '--cert-dir', certDir, '--log-level=debug']);
    scrape.webhook = () =>
      new Promise((resolve, reject) => {
        const ca = readFileSync(join(certDir, 'ca.crt'));
        get(`https://${webhook}/metrics`, { ca }, (response) => resolve(text(response))).on('error', reject);
      });
    await waitFor(scrape.webhook, PATIENCE);
  });

  test('a bound pod has series before it touches the GPU, and they end with the pod', async () => {
    const pod = await request('POST', PODS, podOf('quiet', { memory: '1Gi' }));
    await post('filter', { Pod: pod, NodeNames: ['a'] });
    const bind = { PodName: 'quiet', PodNamespace: 'default', PodUID: pod.metadata.uid, Node: 'a' };
    expect(await post('bind', bind)).toEqual({ Error: '' });
    const values = async () => (await scrape.daemon()).match(/(?<={namespace="default",pod="quiet",gpu=".+"} )\d+/g);
    expect(await waitFor(values, PATIENCE)).toEqual([`${GiB}`, '0', '0', '0', '0']);
    await request('DELETE', `${PODS}/quiet?gracePeriodSeconds=0`);
    await waitFor(async () => !(await values()), PATIENCE);
    await waitFor(async () => (await scrape.extender()).includes('declared_bytes{model="Tesla T4"} 0'), PATIENCE);
  });

  test('kubectl describe shows a placement and an eviction', async () => {
    const wants = { memory: '12Gi', activity: 'batch', 'max-thrash-risk': '0%' };
    const victim = await request('POST', PODS, podOf('victim', wants));
    await post('filter', { Pod: victim, NodeNames: ['a'] });
    const bind = { PodName: 'victim', PodNamespace: 'default', PodUID: victim.metadata.uid, Node: 'a' };
    expect(await post('bind', bind)).toEqual({ Error: '' });
    expect(await described('victim', 'GPUAssigned')).toMatch(
      /^Normal GPUAssigned \S+ gpubaton.io\/extender Placed on a: GPU 0 \(Tesla T4\), where 1 pod declares 12Gi of 16Gi and the thrash risk is 0%$/,
    );

    const urgent = await request('POST', PODS, podOf('urgent', wants, { priorityClassName: 'high' }));
    await post('filter', { Pod: urgent, NodeNames: ['a'] });
    expect(await described('victim', 'GPUPreempted')).toContain(
      'Evicted from a to free GPU memory for pod urgent, which has a higher priority',
    );
    expect((await scrape.extender()).split('\n')).toEqual(
      expect.arrayContaining([
        'gpubaton_extender_binds_total{result="bound"} 2',
        'gpubaton_extender_evictions_total 1',
        'gpubaton_extender_waiting_pods 1',
        'gpubaton_extender_leading 1',
        'gpubaton_extender_request_duration_seconds_count{verb="filter"} 3',
        `gpubaton_extender_capacity_bytes{model="Tesla T4"} ${16 * GiB}`,
      ]),
    );
  });

  test("the daemon's rights suffice for an Event, even with the longest name and too long a note", async () => {
    const name = `${'a'.repeat(199)}.${'b'.repeat(53)}`;
    const { metadata: pod } = await request('POST', PODS, podOf(name, {}));
    const client = await connect({ kubeconfig: daemonKubeconfig });
    const recorder = new EventRecorder({ client, component: 'daemon', instance: name, log: console });
    recorder.record({ pod, type: 'Warning', reason: 'GPULongWait', action: 'Waiting', note: () => '€'.repeat(1000) });
    expect(await described(name, 'GPULongWait')).toMatch(/gpubaton.io\/daemon €{341}$/);
  });

  test.each([{}, { scheduler: { mode: 'own', webListen: '[::]:8877' } }])(
    'the API server accepts the NetworkPolicies, given %j',
    async (values) => {
      const peers = [{ ipBlock: { cidr: '192.0.2.0/24' } }, { namespaceSelector: {}, podSelector: {} }];
      const networkPolicies = { enabled: true, monitoring: peers, apiServer: peers, web: peers };
      const policies = (await render({ ...values, networkPolicies })).filter(({ kind }) => kind === 'NetworkPolicy');
      expect(policies).toHaveLength(3);
      const path = '/apis/networking.k8s.io/v1/namespaces/default/networkpolicies?dryRun=All&fieldValidation=Strict';
      for (const policy of policies) {
        const stored = await request('POST', path, {
          ...policy,
          metadata: { ...policy.metadata, namespace: 'default' },
        });
        expect(stored.spec).toEqual(policy.spec);
      }
    },
  );

  test('scrapes pass promtool, name pods only in usage by pod, and are not served beside bind', async () => {
    for (const read of Object.values(scrape)) {
      const body = await read();
      await promtool(['check', 'metrics'], body);
      expect(body).toContain('\ngpubaton_');
      expect(body.replace(/^gpubaton_pod_.*/gm, '')).not.toMatch(/victim|urgent/);
    }
    expect((await fetch(`${extenderUrl}/metrics`)).status).toBe(404);
  });

  test('every metric that is queried exists, and the manual lists exactly those that exist', async () => {
    const scraped = (await Promise.all(Object.values(scrape).map((read) => read()))).join('');
    const namesIn = (source, pattern) => [...new Set(source.match(pattern))].sort();
    const queried = [...queries, ...alerts.map(({ expr }) => expr)].join(' ');
    expect(namesIn(scraped, /^\w+/gm)).toEqual(expect.arrayContaining(namesIn(queried, /\b(gpubaton|process)_\w+/g)));
    for (const value of namesIn(queried, /\b(result|why|state)="\w+"/g)) expect(scraped).toContain(value);

    const manual = projectFile('docs/monitoring.md');
    expect(namesIn(manual, /(?<=^\| `)(gpubaton|process)_\w+/gm)).toEqual(namesIn(scraped, /(?<=^# TYPE )\w+/gm));
    expect(manual.match(/(?<=^\| `)Gpubaton\w+/gm)).toEqual(alerts.map(({ alert }) => alert));
  });

  test.each(['daemon', 'extender', 'webhook'])(
    'every line that the %s logs has the common fields',
    async (component) => {
      await processes[component].stop();
      const { code, stdout, stderr } = await processes[component].done;
      expect([code, stdout]).toEqual([0, '']);
      for (const line of stderr.trimEnd().split('\n')) {
        expect(JSON.parse(line)).toMatchObject({
          component,
          level: expect.stringMatching(/^(debug|info|warn|error)$/),
          time: expect.stringMatching(/^\d{4}-.+Z$/),
          msg: expect.any(String),
        });
      }
    },
  );
});
