// Real plugins, which are shell scripts, and an API server on loopback.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, expect, jest, test } from '@jest/globals';
import { connect } from '../../src/kube/client.js';
import { listen } from '../../src/system/net/listen.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { issueAuthority, issueCertificate, issueUnder, YEAR_MS } from '../../src/pki/issue.js';
import { writeKubeconfig } from '../support/kubeconfig.js';
import { run, scratchDir, start, waitFor } from '../support/processes.js';

const V1 = 'client.authentication.k8s.io/v1';
let server, cluster, clientAuthority, dir, refused;

beforeAll(async () => {
  const { cert, key, ca } = await issueCertificate(['127.0.0.1']);
  clientAuthority = await issueAuthority('clients', YEAR_MS, Date.now());
  const tls = { cert, key, ca: clientAuthority.cert, requestCert: true, rejectUnauthorized: false };
  server = createServer(tls, ({ headers, socket }, response) => {
    const user = headers.authorization?.slice(7) ?? socket.getPeerCertificate().subject.CN;
    response.writeHead(refused.test(user) ? 401 : 200).end(JSON.stringify(user));
  });
  const port = await listen(server, { host: '127.0.0.1', port: 0 });
  cluster = { server: `https://127.0.0.1:${port}`, 'certificate-authority-data': btoa(ca) };
});

beforeEach(() => void ([dir, refused] = [scratchDir(), /^$/]));
afterEach(() => jest.useRealTimers());
afterAll(() => server.close().closeAllConnections());

const printing = (status, apiVersion = V1) =>
  `cat <<END\n${JSON.stringify({ apiVersion, kind: 'ExecCredential', status })}\nEND`;
/** Its token is `run-N` on its Nth run. */
const COUNTING = printing({ token: 'run-$(wc -l <runs)' });

/** The plugin lies beside the kubeconfig, and logs the KUBERNETES_EXEC_INFO of each run. */
function kubeconfigWith(script, exec = {}, { user = {}, ...more } = {}) {
  const text = `#!/bin/sh\ncd "$(dirname "$0")"\nprintf '%s\\n' "$KUBERNETES_EXEC_INFO" >>runs\n${script}\n`;
  writeFileSync(join(dir, 'plugin'), text, { mode: 0o755 });
  const plugin = { apiVersion: V1, command: './plugin', interactiveMode: 'Never', ...exec };
  return writeKubeconfig(join(dir, 'config'), { ...cluster, ...more }, { exec: plugin, ...user });
}

const clientWith = (...args) => connect({ kubeconfig: kubeconfigWith(...args) });
const whoIs = (client, options = {}) => client.request('POST', '/', { body: {}, ...options });
const runs = () =>
  existsSync(join(dir, 'runs'))
    ? (readFileSync(join(dir, 'runs'), 'utf8').match(/.+/g) ?? []).map((line) => JSON.parse(line))
    : [];

test('one run serves concurrent and later requests, though the token has no expiry', async () => {
  const client = await clientWith(COUNTING);
  const users = [...(await Promise.all([1, 2, 3].map(() => whoIs(client)))), await whoIs(client)];
  expect(users).toEqual(Array(4).fill('run-1'));
  expect(runs()).toEqual([{ apiVersion: V1, kind: 'ExecCredential', spec: { interactive: false } }]);
});

test('a refused token is replaced once for all requests, and a plugin that is always refused is given up', async () => {
  const client = await clientWith(COUNTING);
  await whoIs(client);
  refused = /run-1/;
  expect(await Promise.all([1, 2, 3].map(() => whoIs(client)))).toEqual(Array(3).fill('run-2'));
  refused = /run/;
  await expect(whoIs(client)).rejects.toMatchObject({ status: 401 });
  expect(runs()).toHaveLength(3);
});

test('it gets its arguments, its variables and the cluster', async () => {
  const exec = { args: ['a b'], env: [{ name: 'WHO', value: 'me' }], provideClusterInfo: true };
  const extensions = [{ name: 'client.authentication.k8s.io/exec', extension: { audience: 'x' } }];
  expect(await whoIs(await clientWith(printing({ token: '$WHO $1' }), exec, { extensions }))).toBe('me a b');
  expect(runs()[0].spec.cluster).toEqual({ ...cluster, config: { audience: 'x' } });
});

test('a client certificate is used, and its successor does not travel on the old connection', async () => {
  const client = await clientWith('cat credential');
  for (const commonName of ['first', 'second']) {
    const profile = { commonName, hosts: [], usage: { clientAuth: true }, lifetimeMs: YEAR_MS };
    const { cert, key } = await issueUnder(clientAuthority, profile, Date.now());
    const status = { clientCertificateData: cert, clientKeyData: key, expirationTimestamp: '2000-01-01T00:00:00Z' };
    writeFileSync(join(dir, 'credential'), JSON.stringify({ apiVersion: V1, status }));
    expect(await whoIs(client)).toBe(commonName);
  }
});

test('a user who has a token is not asked for another', async () => {
  expect([await whoIs(await clientWith(COUNTING, {}, { user: { token: 'own' } })), runs()]).toEqual(['own', []]);
});

test.each([
  ['exit 3', {}, /^the credential plugin \/.*\/plugin ended with status 3/],
  ['echo secret', {}, /did not print an ExecCredential(?!.*secret)/],
  [printing({ token: 't' }, `${V1}beta1`), {}, /answered in ".*v1beta1", and the kubeconfig says .*v1;/],
  [printing({}), {}, /gave neither a token nor a certificate/],
  [printing({ clientKeyData: 'k' }), {}, /a certificate or a key, and not both/],
  [
    '',
    { command: 'no-such-plugin', installHint: 'Run\n\x1b[1mbrew' },
    /no-such-plugin was not found; Run\n\?\[1mbrew$/,
  ],
  ['', { command: './config' }, /config could not be run .*EACCES/],
  ['', { apiVersion: `${V1}0` }, /^the kubeconfig's exec.apiVersion is wrong/],
  ['', { interactiveMode: 'Often' }, /^the kubeconfig's exec.interactiveMode is wrong/],
])('a plugin that is of no use, case %#', async (script, exec, message) => {
  await expect(clientWith(script, exec).then(whoIs)).rejects.toThrow(message);
});

test('a kubeconfig that still names v1alpha1 works with a plugin of today', async () => {
  const client = await clientWith(printing({ token: 't' }, `${V1}beta1`), { apiVersion: `${V1}alpha1` });
  expect(await whoIs(client)).toBe('t');
});

test("a slow login does not count against the default timeout, but does against a service's own", async () => {
  const client = await clientWith(`until [ -e done ]; do sleep 0.05; done\n${COUNTING}`);
  jest.useFakeTimers({ advanceTimers: true, doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
  const patient = whoIs(client);
  try {
    await expect(whoIs(client, { timeoutMs: 100 })).rejects.toThrow('no answer in 0.1 s');
    jest.advanceTimersByTime(120_000);
  } finally {
    writeFileSync(join(dir, 'done'), '');
  }
  expect([await patient, runs().length]).toEqual(['run-1', 1]);
});

const ASKING = `printf 'Password: ' >&2; read -r answer\n${printing({ token: 'typed-$answer' })}`;

function programFor(interactiveMode) {
  const [kubeconfig, file] = [kubeconfigWith(ASKING, { interactiveMode }), join(dir, 'program.mjs')];
  const program = `import { connect } from '${PACKAGE_ROOT}dist/kube/client.js';
    const client = await connect({ kubeconfig: '${kubeconfig}' });
    console.log(await client.request('GET', '/').catch((error) => error.message));`;
  writeFileSync(file, program);
  return file;
}

test.each([
  ['IfAvailable', 'typed-hunter2', true],
  ['Always', 'typed-hunter2', true],
  ['Never', 'typed-\r', false],
])('on a terminal, with interactiveMode %s', async (mode, expected, interactive) => {
  const terminal = start('script', ['-qec', `${process.execPath} ${programFor(mode)}`, '/dev/null']);
  await waitFor(() => terminal.stdout.includes('Password: '));
  terminal.child.stdin.write('hunter2\n');
  expect((await terminal.done).stdout).toContain(expected);
  expect(runs()).toMatchObject([{ spec: { interactive } }]);
});

test('without a terminal, the prompt is shown, piped input is left alone, and Always is refused', async () => {
  const piped = await run(process.execPath, [programFor('IfAvailable')], { input: 'a manifest\n' });
  expect(piped).toMatchObject({ stderr: 'Password: ', stdout: 'typed-\n' });
  expect((await run(process.execPath, [programFor('Always')])).stdout).toContain('has interactiveMode Always');
  expect(runs()).toHaveLength(1);
});
