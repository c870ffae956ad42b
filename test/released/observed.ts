// The parts of the interface that show when a built checkout runs: routes, metrics, states and the keys of JSON.
import { readFileSync } from 'node:fs';
import { request as requestHttp } from 'node:http';
import { request as requestHttps } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { GPU_NODES_PATH } from '../../src/model/inventory.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { run, scratchDir, start, waitFor } from '../support/processes.js';

/** Scripts switch on the values of these keys. */
const ENUMS = ['state', 'kind', 'antiThrash', 'queue', 'subject', 'version'];
const REQUEST = {
  share: 'true',
  memory: '12Gi',
  'working-set': '11Gi',
  activity: 'batch',
  gpus: '1',
  'gpu-model': 'T4',
  'max-thrash-risk': '100%',
  containers: 'app',
};
const T4 = { uuid: 'GPU-a', index: 0, model: 'Tesla T4', memoryBytes: 2 ** 34, healthy: true };

function jsonPaths(value, path) {
  if (Array.isArray(value)) return value.flatMap((item) => jsonPaths(item, `${path}[]`));
  if (value === null || typeof value !== 'object') {
    return [ENUMS.includes(path.split('.').at(-1)) ? `${path}=${value}` : `${path}: ${typeof value}`];
  }
  return Object.entries(value).flatMap(([key, part]) => jsonPaths(part, `${path}.${key}`));
}

/** The buckets of a histogram and the UUIDs of GPUs are no part of the promise. */
function series(service, scrape) {
  const lines = scrape.split('\n').filter((line) => /^\w/.test(line));
  return lines.map((line) => `metric ${service} ${line.replace(/ \S+$/, '').replace(/\b(le|gpu)="[^"]*"/g, '$1')}`);
}

function podOf(name, request = REQUEST) {
  const annotations = Object.fromEntries(Object.entries(request).map(([key, value]) => [`gpubaton.io/${key}`, value]));
  const metadata = { name, namespace: 'default', uid: name, annotations };
  return { apiVersion: 'v1', kind: 'Pod', metadata, spec: { containers: [{ name: 'app', image: 'app' }] } };
}

class Observer {
  lines = [];

  constructor(readonly root) {}

  start = (args, env = {}) =>
    start(process.execPath, [join(this.root, 'dist/cli/main.js'), ...args], { env, cwd: this.root });
  addJson = (name, value) => this.lines.push(...jsonPaths(value, `json ${name} `));

  async report(name, args, options = {}) {
    const command = [join(this.root, 'dist/cli/main.js'), name, ...args, '--output=json'];
    const { stdout, stderr } = await run(process.execPath, command, { cwd: this.root, ...options });
    if (!stdout) throw new Error(`${name} printed nothing: ${stderr}`);
    this.addJson(name, JSON.parse(stdout));
    return { report: JSON.parse(stdout), stderr };
  }

  /** Resolves to the body, once the route answers with 200. */
  async route(service, target, method, path, body = undefined) {
    const send = target.ca ? requestHttps : requestHttp;
    const options = { ...target, method, path, agent: false, headers: { 'content-type': 'application/json' } };
    const reply = await waitFor(async () => {
      const response = await new Promise((resolve, reject) =>
        send(options, resolve)
          .on('error', reject)
          .end(body && JSON.stringify(body)),
      );
      const answer = await text(response);
      if (response.statusCode !== 200) throw new Error(`${method} ${path}: ${response.statusCode} ${answer}`);
      return { answer };
    });
    this.lines.push(`route ${service} ${method} ${path}`);
    return reply.answer;
  }

  async healthAndMetrics(service, target) {
    for (const path of ['/healthz', '/readyz']) await this.route(service, target, 'GET', path);
    this.lines.push(...series(service, await this.route(service, target, 'GET', '/metrics')));
  }
}

async function portOf(service, message) {
  const line = await waitFor(() =>
    service.stderr
      .split('\n')
      .slice(0, -1)
      .find((each) => each.includes(`"msg":"${message}"`)),
  );
  return { host: '127.0.0.1', port: JSON.parse(line).port };
}

async function observeWebhook(observer) {
  const directory = scratchDir();
  const webhook = observer.start([
    'webhook',
    '--listen=127.0.0.1:0',
    `--cert-dir=${directory}`,
    '--dns-name=127.0.0.1',
  ]);
  const target = { ...(await portOf(webhook, 'listening')), ca: readFileSync(join(directory, 'ca.crt')) };
  const request = {
    uid: 'u',
    kind: { group: '', version: 'v1', kind: 'Pod' },
    operation: 'CREATE',
    object: podOf('p'),
  };
  const review = { apiVersion: 'admission.k8s.io/v1', kind: 'AdmissionReview', request };
  observer.addJson('/mutate', JSON.parse(await observer.route('webhook', target, 'POST', '/mutate', review)));
  await observer.healthAndMetrics('webhook', target);
  await webhook.stop();

  const { report, stderr } = await observer.report('inject', ['--filename=-'], { input: JSON.stringify(podOf('p')) });
  const understood = Object.keys(REQUEST).filter((key) => !stderr.includes(`gpubaton.io/${key}`));
  observer.lines.push(...understood.map((key) => `annotation gpubaton.io/${key}`));
  observer.lines.push(...report.spec.containers[0].env.map(({ name }) => `injected variable ${name}`));
  observer.addJson('gpubaton.io/injected', JSON.parse(report.metadata.annotations['gpubaton.io/injected']));
}

async function observeExtender(observer) {
  const api = await startFakeApiServer();
  api.put('/api/v1/nodes/a', { status: { allocatable: { cpu: '8', memory: '64Gi', pods: '110' } } });
  api.put(`${GPU_NODES_PATH}/a`, { status: { gpus: [T4] } });
  const cluster = `--kubeconfig=${api.kubeconfig}`;
  const extender = observer.start(['extender', cluster, '--listen=127.0.0.1:0', '--health-listen=127.0.0.1:0']);
  const [target, health] = [await portOf(extender, 'listening'), await portOf(extender, 'answering probes')];
  async function call(method, path, body = undefined) {
    const reply = JSON.parse(await observer.route('extender', target, method, path, body));
    observer.addJson(path, reply);
    return reply;
  }
  for (const path of ['/healthz', '/readyz']) await observer.route('extender', target, 'GET', path);

  for (const name of ['first', 'second']) {
    const path = `/api/v1/namespaces/default/pods/${name}`;
    const args = { Pod: api.put(path, podOf(name)), NodeNames: ['a'] };
    for (const verb of ['/filter', '/prioritize']) await call('POST', verb, args);
    await call('GET', '/scores');
    await call('POST', '/bind', { PodName: name, PodNamespace: 'default', PodUID: name, Node: 'a' });
    const { annotations } = api.get(path).metadata;
    observer.lines.push(...Object.keys(annotations).map((key) => `annotation ${key}`));
    observer.addJson('gpubaton.io/assigned-share', JSON.parse(annotations['gpubaton.io/assigned-share']));
  }
  await observer.healthAndMetrics('extender', health);
  await extender.stop();

  api.put('/api/v1/namespaces/default/pods/third', podOf('third'));
  await observer.report('scores', [cluster, 'third', '--namespace=default']);
  await observer.report('scores', [cluster, '--memory=1Gi']);
  await observer.report('rebalance', [cluster]);
}

async function observeDaemon(observer) {
  const [directory, native] = [scratchDir(), join(observer.root, 'build/native')];
  const env = { LD_LIBRARY_PATH: join(native, 'simgpu'), SIMGPU_STATE: join(directory, 'state'), NODE_NAME: undefined };
  await run(join(native, 'simgpu/simgpu'), ['create', '--speed', '20', '--gpu', 'Tesla T4', '--memory', '16Gi'], {
    env,
  });
  const socket = `--socket-dir=${directory}/run`;
  const daemon = observer.start(['daemon', socket, '--health-listen=127.0.0.1:0', '--quantum=1h', '--queue=fifo'], env);
  const health = await portOf(daemon, 'answering probes');
  await portOf(daemon, 'listening');
  const control = { socketPath: join(directory, 'run-control/control.sock') };
  const status = async () => JSON.parse(await observer.route('daemon', control, 'GET', '/v1/status'));

  const work = (...flags) =>
    observer.start(
      ['run', socket, '--memory=12Gi', '--', join(native, 'workload'), '--memory', '12Gi', '--steps', '1', ...flags],
      env,
    );
  await work().done;
  const jobs = [];
  for (const state of ['holding', 'waiting']) {
    jobs.push(work('--kernel-ms', '3600000'));
    await waitFor(async () => (await status()).gpus[0].tenants.some((tenant) => tenant.state === state));
  }
  for (const name of ['status', 'top']) await observer.report(name, [socket]);
  await observer.healthAndMetrics('daemon', health);
  for (const method of ['PATCH', 'DELETE']) {
    await observer.route('daemon', control, method, '/v1/settings', method === 'PATCH' ? { graceMs: 5000 } : undefined);
  }
  await observer.report('ctl', [socket, '--grace=5s']);
  await Promise.all([...jobs, daemon].map((child) => child.stop()));
  // With no daemon, a finding has a fix.
  await observer.report('doctor', ['--host', socket], { env });
}

export async function observedInterface(root) {
  const observer = new Observer(root);
  const simulate = observer.report('simulate', ['--gpus=10']);
  await Promise.all([simulate, observeWebhook(observer), observeExtender(observer), observeDaemon(observer)]);
  return observer.lines;
}
