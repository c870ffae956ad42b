import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { Agent, createServer, get } from 'node:https';
import { text } from 'node:stream/consumers';
import { afterEach, expect, test } from '@jest/globals';
import { connect } from '../../src/kube/client.js';
import { createLogger } from '../../src/system/log.js';
import { fillExtenderSecrets } from '../../src/pki/rotation/extender-secrets.js';
import { YEAR_MS } from '../../src/pki/issue.js';
import { refusal, startFakeApiServer } from '../support/fake-api-server.js';
import { runCli, startCli, waitFor } from '../support/processes.js';

const secretPath = (name) => `/api/v1/namespaces/ns/secrets/${name}`;
const SECRET = secretPath('tls');
const CONFIGURATION = '/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations/hooks';
const WEBHOOKS = ['a', 'b'].map((name) => ({ name, future: true, clientConfig: { url: 'https://hook.ns.svc' } }));
const FLAGS = '--cert-secret ns/tls --webhook-config hooks --dns-name hook.ns.svc'.split(' ');
const EXTENDER_FLAGS =
  '--extender-secret ns/extender --extender-dns-name extender.ns.svc --scheduler-secret ns/scheduler';
const MINUTE_MS = 60_000;

const decode = (base64 = '') => Buffer.from(base64, 'base64').toString();
const encode = (plain) => Buffer.from(plain).toString('base64');

const started = [];
afterEach(() => Promise.all(started.splice(0).map((replica) => replica.stop('SIGKILL'))));

async function ask(port, options) {
  const [response] = await once(
    get({ host: '127.0.0.1', port, path: '/readyz', agent: false, ...options }),
    'response',
  );
  return { status: response.statusCode, headers: response.headers, body: (await text(response)).trim() };
}

/** What the chart makes. */
async function install() {
  const api = await startFakeApiServer();
  for (const name of ['tls', 'extender', 'scheduler']) api.put(secretPath(name), { type: 'Opaque' });
  api.put(CONFIGURATION, { webhooks: WEBHOOKS });
  const files = (name = 'tls') =>
    Object.fromEntries(Object.entries(api.get(secretPath(name)).data ?? {}).map(([key, data]) => [key, decode(data)]));
  const bundle = () => decode(api.get(CONFIGURATION).webhooks[1].clientConfig.caBundle);

  async function replica(...flags) {
    const process = startCli([
      'webhook',
      '--listen',
      '127.0.0.1:0',
      '--kubeconfig',
      api.kubeconfig,
      ...FLAGS,
      ...flags,
    ]);
    started.push(process);
    const lines = () =>
      process.stderr
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line));
    const { port } = await waitFor(() => lines().find(({ msg }) => msg === 'listening'));
    return {
      process,
      logged: (part) => lines().some(({ msg, cause }) => `${msg}: ${cause}`.includes(part)),
      /** As the kubelet does. */
      probe: (options = {}) => ask(port, { rejectUnauthorized: false, ...options }),
      /** As the API server does. */
      isTrusted: async (ca = bundle()) => (await ask(port, { ca, servername: 'hook.ns.svc' })).status === 200,
    };
  }

  /** Until one certificate is left, which is not `earlier`, and all serve it. */
  const settled = (replicas, earlier = undefined) =>
    waitFor(async () => {
      const { 'ca.crt': ca, 'tls.crt': cert } = files();
      if (!cert || cert === earlier || ca !== bundle() || ca.match(/BEGIN/g).length > 1) return false;
      return (await Promise.all(replicas.map((each) => each.isTrusted()))).every(Boolean) && cert;
    });
  return { api, files, bundle, replica, settled };
}

const writesTo = (api, path) => api.requests.filter((request) => request.method === 'PUT' && request.path === path);

test(
  'two racing replicas agree, rotate in three steps, and repair what is wiped',
  async () => {
    const { api, files, bundle, replica, settled } = await install();
    api.before = ({ method, path }) =>
      method === 'PUT' && path === SECRET && waitFor(() => writesTo(api, SECRET).length >= 2);
    const replicas = await Promise.all(
      [1, 2].map(() => replica('--cert-overlap', '500ms', ...EXTENDER_FLAGS.split(' '))),
    );
    const first = await settled(replicas);
    expect(writesTo(api, SECRET)).toHaveLength(2);
    expect(
      writesTo(api, SECRET)
        .map(({ body }) => decode(body.data['tls.crt']) === first)
        .sort(),
    ).toEqual([false, true]);
    expect(api.get(CONFIGURATION).webhooks).toEqual(
      WEBHOOKS.map((each) => ({
        ...each,
        clientConfig: { ...each.clientConfig, caBundle: encode(files()['ca.crt']) },
      })),
    );
    await waitFor(() => files('scheduler')['ca.crt']);
    expect(files('scheduler')['ca.crt']).toBe(files('extender')['ca.crt']);

    const steps = new Set();
    api.after = () => {
      const isTrusted = (ca) => new X509Certificate(files()['tls.crt']).verify(new X509Certificate(ca).publicKey);
      const trusted = bundle()
        .split(/(?=-----BEGIN)/)
        .map(isTrusted);
      steps.add(trusted.map((signs) => (signs ? 'serving' : 'trusted')).join());
    };
    api.patch(SECRET, { metadata: { annotations: { 'gpubaton.io/rotate': '1' } } });
    const second = await settled(replicas, first);
    expect([...steps]).toEqual(['serving', 'serving,trusted', 'trusted,serving']);
    expect(files()['state.json']).toBe('{"version":1,"rotation":"1"}');
    api.after = undefined;

    api.put(CONFIGURATION, { webhooks: WEBHOOKS });
    expect(await settled(replicas)).toBe(second);

    const trustedBefore = bundle();
    const writesBefore = writesTo(api, CONFIGURATION).length;
    api.patch(SECRET, { data: null });
    const third = await settled(replicas, second);
    expect(decode(writesTo(api, CONFIGURATION)[writesBefore].body.webhooks[0].clientConfig.caBundle)).toBe(
      trustedBefore + bundle(),
    );

    api.patch(SECRET, { data: { 'tls.key': encode('damaged') } });
    await settled(replicas, third);
    // The chart's RBAC allows these objects by name only.
    const unnamed = api.requests.filter(
      ({ path, query }) =>
        /(secrets|configurations)$/.test(path) && !query.get('fieldSelector')?.startsWith('metadata.name='),
    );
    expect(unnamed).toEqual([]);
  },
  2 * MINUTE_MS,
);

test(
  'a rotation goes through while another controller keeps writing, and what does hold it up is logged',
  async () => {
    const { api, replica, settled } = await install();
    const one = await replica('--cert-overlap', '300ms');
    const first = await settled([one]);
    let writes = 0;
    const touch = (path) => api.patch(path, { metadata: { labels: { touched: String(++writes) } } });
    const rotate = (value) => api.patch(SECRET, { metadata: { annotations: { 'gpubaton.io/rotate': value } } });
    // Just before each read, so that no two passes see the same version.
    api.before = ({ method, path }) => method === 'GET' && [SECRET, CONFIGURATION].includes(path) && touch(path);
    rotate('1');
    const second = await settled([one], first);
    expect(one.logged('cannot keep')).toBe(false);

    api.before = ({ method, path }) => method === 'PUT' && touch(path);
    rotate('2');
    // Each of those writes needs two new RSA keys, which take long on a busy machine.
    await waitFor(() => one.logged('10 writes in a row met a conflict'), { timeoutMs: 90_000 });

    const { webhooks } = api.get(CONFIGURATION);
    api.before = ({ method, path }) => method === 'GET' && path === CONFIGURATION && api.put(path, { webhooks });
    await waitFor(() => one.logged('renewal is held up: the caBundle does not stay as written'));
    api.before = undefined;
    await settled([one], second);
  },
  2 * MINUTE_MS,
);

test(
  'it serves through an outage and without its Secret, and is ready only when trusted',
  async () => {
    const { api, replica, settled } = await install();
    api.before = ({ method, path }) => {
      if (method === 'PUT' && path === CONFIGURATION) throw refusal(403, 'Forbidden', 'may not update');
    };
    const one = await replica('--cert-overlap', '500ms');
    await waitFor(() => one.logged('may not update'));
    expect(await one.probe()).toMatchObject({
      status: 503,
      body: 'the webhook configuration does not trust the certificate: may not update',
    });
    api.before = undefined;
    const first = await settled([one]);

    await api.stop();
    await waitFor(() => one.logged('cannot keep the certificates current; retrying: a request to the API server'));
    expect(await one.isTrusted()).toBe(true);
    api.delete(SECRET);
    api.put(CONFIGURATION, { webhooks: WEBHOOKS });
    await api.start();
    await waitFor(() => one.isTrusted());

    const late = await replica('--cert-overlap', '500ms');
    await waitFor(() => late.logged('is missing'));
    expect(await late.probe()).toMatchObject({
      status: 503,
      body: 'there is no certificate yet: the Secret ns/tls is missing; create it, with no data',
    });
    api.put(SECRET, { type: 'Opaque' });
    await settled([one, late], first);
  },
  2 * MINUTE_MS,
);

test(
  "a newer format is served and left alone, and so is someone else's data",
  async () => {
    const { api, replica, settled } = await install();
    const one = await replica();
    await settled([one]);
    const writes = () => api.requests.filter(({ method }) => method !== 'GET').length;
    const before = writes();
    api.patch(SECRET, {
      metadata: { annotations: { 'gpubaton.io/rotate': '1' } },
      data: { 'state.json': encode('{"version":2}') },
    });
    const late = await replica();
    for (const each of [one, late]) {
      await waitFor(() =>
        each.logged('the Secret ns/tls has format 2, from a newer gpubaton; upgrade, or empty the Secret'),
      );
      expect(await each.isTrusted()).toBe(true);
    }
    api.patch(SECRET, { data: { 'state.json': null } });
    await waitFor(() => one.logged('holds data that gpubaton did not write; empty it, or mount it and use --cert-dir'));
    expect(writes()).toBe(before);
  },
  MINUTE_MS,
);

test(
  'after SIGTERM it answers, unready and without keep-alive, until the delay is over',
  async () => {
    const { replica, settled } = await install();
    const [slow, quick] = await Promise.all(['1h', '100ms'].map((delay) => replica('--shutdown-delay', delay)));
    await settled([slow, quick]);
    slow.process.child.kill('SIGTERM');
    await waitFor(() => slow.logged('stopping'));
    expect(await slow.probe({ agent: new Agent({ keepAlive: true }) })).toMatchObject({
      status: 503,
      body: 'stopping',
      headers: { connection: 'close' },
    });
    await quick.process.stop();
    expect((await quick.process.done).code).toBe(0);
  },
  MINUTE_MS,
);

test(
  "the extender's authority outlasts renewals, and its certificates make mutual TLS",
  async () => {
    const { api, files } = await install();
    const client = await connect({ kubeconfig: api.kubeconfig });
    const names = {
      extender: { namespace: 'ns', name: 'extender' },
      scheduler: { namespace: 'ns', name: 'scheduler' },
      hosts: ['extender.ns.svc', '::1'],
    };
    const context = { client, log: createLogger('test', 'silent'), signal: new AbortController().signal };
    const fill = (now) => fillExtenderSecrets(names, { ...context, clock: { now: () => now } });
    await fill(Date.now() - 0.9 * YEAR_MS);
    const [extender, scheduler] = [files('extender'), files('scheduler')];
    expect(Object.keys(scheduler).sort()).toEqual(['ca.crt', 'state.json', 'tls.crt', 'tls.key']);
    await fill(Date.now());
    await fill(Date.now());
    expect(files('extender')['tls.crt']).not.toBe(extender['tls.crt']);
    expect(writesTo(api, secretPath('extender'))).toHaveLength(2);
    expect(files('scheduler')).toEqual(scheduler);

    const tls = (held) => ({ ca: held['ca.crt'], cert: held['tls.crt'], key: held['tls.key'] });
    const server = createServer({ ...tls(files('extender')), requestCert: true }, (request, response) =>
      response.end(request.socket.getPeerCertificate().subject.CN),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const callAs = async (held) =>
      (await ask(server.address().port, { ...tls(held), servername: 'extender.ns.svc' })).body;
    const callers = await Promise.all([scheduler, extender].map(callAs)).finally(() => server.close());
    expect(callers).toEqual(['kube-scheduler', 'gpubaton extender']);

    api.delete(secretPath('scheduler'));
    await expect(fill(Date.now())).rejects.toThrow('the Secret ns/scheduler is missing; create it, with no data');
  },
  MINUTE_MS,
);

test.each([
  [[], 'the webhook needs a certificate; add --cert-dir, or --cert-secret in a cluster'],
  [
    ['--cert-secret', 'tls'],
    '--cert-secret: "tls" does not name a Secret; write NAMESPACE/NAME in lower-case letters, digits and "-"',
  ],
  [FLAGS.slice(0, 4), '--cert-secret needs --dns-name, such as SERVICE.NAMESPACE.svc'],
  [
    [...FLAGS, '--extender-secret', 'ns/extender'],
    '--extender-secret, --extender-dns-name and --scheduler-secret go together; give all three',
  ],
  [
    [...FLAGS, ...EXTENDER_FLAGS.replace('ns/scheduler', 'ns/tls').split(' ')],
    '--cert-secret, --extender-secret and --scheduler-secret each need a Secret of their own',
  ],
])('flags that cannot work: %j', async (flags, message) => {
  expect(await runCli(['webhook', ...flags])).toMatchObject({ code: 1, stderr: `gpubaton: ${message}\n` });
});
