import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { afterEach, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { parse } from 'yaml';
import { ApiError } from '../../src/kube/api-error.js';
import { connect } from '../../src/kube/client.js';
import { listen } from '../../src/system/net/listen.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { writeKubeconfig } from '../support/kubeconfig.js';
import { run, scratchDir } from '../support/processes.js';

const NODES = '/api/v1/nodes';

let api, dir;

beforeEach(async () => {
  api = await startFakeApiServer();
  dir = scratchDir();
  process.env.KUBECONFIG = '/dev/null';
});

const kubeconfigFor = (name, user = { token: name }) =>
  writeKubeconfig(join(dir, name), { server: api.url }, user, name);

async function credentialsSentBy(client) {
  await client.request('GET', NODES);
  return api.requests.at(-1).headers.authorization;
}

// Under jest, Node's own errors are not `instanceof Error`, so their names get quoted too.
const failureOf = (promise) => promise.catch(({ name, message }) => `${name}: ${message.replace('Error: ', '')}`);

describe('configuration', () => {
  test('there is no client without a cluster', async () => {
    expect(await connect()).toBeUndefined();
    process.env.KUBECONFIG = join(dir, 'missing');
    expect(await connect()).toBeUndefined();
    writeFileSync(process.env.KUBECONFIG, 'apiVersion: v1\nkind: Config\nclusters: null\ncurrent-context: ""\n');
    expect(await connect()).toBeUndefined();
  });

  test('a named file goes before $KUBECONFIG, whose files merge as in kubectl', async () => {
    const clash = writeKubeconfig(join(dir, 'clash'), { server: api.url }, { token: 'clash' }, 'a');
    process.env.KUBECONFIG = ['/dev/null', kubeconfigFor('a'), clash, kubeconfigFor('b')].join(delimiter);
    expect(await credentialsSentBy(await connect())).toBe('Bearer a');
    expect(await credentialsSentBy(await connect({ context: 'b' }))).toBe('Bearer b');
    expect(await credentialsSentBy(await connect({ kubeconfig: kubeconfigFor('c') }))).toBe('Bearer c');
  });

  test('~/.kube/config comes last', async () => {
    const program = `import { connect } from './dist/kube/client.js';
      const client = await connect();
      console.log(client ? (await client.request('GET', '${NODES}')).items : 'none');`;
    const options = { cwd: PACKAGE_ROOT, env: { HOME: dir, KUBECONFIG: undefined } };
    const output = async () => (await run(process.execPath, ['--input-type=module', '-e', program], options)).stdout;
    expect(await output()).toBe('none\n');
    mkdirSync(join(dir, '.kube'));
    kubeconfigFor('.kube/config');
    expect(await output()).toBe('[]\n');
  });

  const context = 'current-context: a\ncontexts: [{name: a, context: {cluster: a}}]\n';
  test.each([
    [
      undefined,
      "cannot read the kubeconfig FILE (ENOENT: no such file or directory, open 'FILE'); fix it, or name another with --kubeconfig",
    ],
    [
      'token: secret\ntoken: secret',
      'cannot read the kubeconfig FILE (Map keys must be unique at line 2, column 1); fix it, or name another with --kubeconfig',
    ],
    ['', 'the kubeconfig FILE has no current context; set one, or name one with --context'],
    [context.replace(': a', ': b'), 'the kubeconfig has no context "b"; choose from "a"'],
    [context, 'the kubeconfig lacks the cluster of context "a"; add it, or use --context'],
    [
      `${context}clusters: [{name: a, cluster: {server: "127.0.0.1:6443"}}]`,
      `the kubeconfig's server "127.0.0.1:6443" is not a URL; write https://HOST:PORT`,
    ],
  ])('refuses the file %j', async (content, message) => {
    const kubeconfig = join(dir, 'config');
    if (content !== undefined) writeFileSync(kubeconfig, content);
    expect(await failureOf(connect({ kubeconfig }))).toBe(`UserError: ${message.replaceAll('FILE', kubeconfig)}`);
  });

  test('refuses a context when there is no kubeconfig', async () => {
    expect(await failureOf(connect({ context: 'a' }))).toBe(
      'UserError: the kubeconfig has no context "a"; name one that has with --kubeconfig',
    );
  });
});

describe('credentials', () => {
  afterEach(() => jest.useRealTimers());

  test('follows a rotating token file', async () => {
    writeFileSync(join(dir, 'token'), 'first');
    const client = await connect({ kubeconfig: kubeconfigFor('a', { tokenFile: 'token' }) });
    // Before the first request, since the fake performance.now() starts again from 0.
    jest.useFakeTimers({ advanceTimers: true });
    expect(await credentialsSentBy(client)).toBe('Bearer first');
    writeFileSync(join(dir, 'token'), 'second');
    jest.advanceTimersByTime(120_000);
    expect(await credentialsSentBy(client)).toBe('Bearer second');
  });

  test("does not read the CA's file for every request, but does again later", async () => {
    const [authority, kubeconfig] = [join(dir, 'ca.crt'), kubeconfigFor('a', { token: 'fixed' })];
    const document = parse(readFileSync(kubeconfig, 'utf8'));
    document.clusters.forEach(({ cluster }) => (cluster['certificate-authority'] = authority));
    writeFileSync(kubeconfig, JSON.stringify(document));
    writeFileSync(authority, '');
    const client = await connect({ kubeconfig });
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
    await credentialsSentBy(client);
    rmSync(authority);
    expect(await credentialsSentBy(client)).toBe('Bearer fixed');
    jest.advanceTimersByTime(6000);
    await expect(credentialsSentBy(client)).rejects.toThrow('ENOENT');
  });

  test('asks an exec plugin again only when its token has expired', async () => {
    const issue = (token, expirationTimestamp) =>
      writeFileSync(join(dir, 'credential'), JSON.stringify({ status: { token, expirationTimestamp } }));
    const exec = { command: 'cat', args: [join(dir, 'credential')] };
    const client = await connect({ kubeconfig: kubeconfigFor('a', { exec }) });
    issue('expired', '2000-01-01T00:00:00Z');
    expect(await credentialsSentBy(client)).toBe('Bearer expired');
    issue('lasting', '2999-01-01T00:00:00Z');
    expect(await credentialsSentBy(client)).toBe('Bearer lasting');
    issue('needless', '2999-01-01T00:00:00Z');
    expect(await credentialsSentBy(client)).toBe('Bearer lasting');
  });
});

describe('requests', () => {
  let server;
  afterEach(() => server?.close().closeAllConnections());

  async function clientOf(handler) {
    server = createServer(handler);
    const url = `http://127.0.0.1:${await listen(server, { host: '127.0.0.1', port: 0 })}`;
    return { url, client: await connect({ kubeconfig: writeKubeconfig(join(dir, 'own'), { server: url }) }) };
  }

  test('JSON passes unchanged, and a refusal is an ApiError', async () => {
    const client = await connect({ kubeconfig: api.kubeconfig });
    const body = { metadata: { name: 'a' }, unknown: { int: 3, text: 'größe' } };
    expect(await client.request('POST', NODES, { body })).toMatchObject(body);
    const patched = await client.request('PATCH', `${NODES}/a`, { body: { unknown: { int: null } } });
    expect(patched.unknown).toEqual({ text: 'größe' });

    const error = await client.request('POST', NODES, { body }).catch((error) => error);
    expect(error).toBeInstanceOf(ApiError);
    expect(error).toMatchObject({ status: 409, reason: 'AlreadyExists', message: 'nodes "a" already exists' });
  });

  test("a proxy's error page is an ApiError too", async () => {
    const { client } = await clientOf((_, response) => response.writeHead(502).end('<html>'));
    const message = 'the API server answered with status 502';
    await expect(client.request('GET', NODES)).rejects.toMatchObject({ status: 502, reason: '', message });
  });

  test('shares a connection, and repeats only a read when it turns out closed', async () => {
    const seen = [];
    const used = new Set();
    const { client, url } = await clientOf(({ method, socket }, response) => {
      seen.push(method);
      if (used.has(socket)) socket.destroy();
      else response.end('1');
      used.add(socket);
    });
    expect([await client.request('GET', NODES), await client.request('GET', NODES)]).toEqual([1, 1]);
    expect(await failureOf(client.request('POST', NODES, { body: {} }))).toBe(
      `Error: a request to the API server at ${url} failed: socket hang up`,
    );
    expect(seen).toEqual(['GET', 'GET', 'GET', 'POST']);
  });

  test('tries again when throttled, but not for ever', async () => {
    let refusals = 3;
    const { client } = await clientOf((_, response) =>
      response.writeHead(refusals-- > 0 ? 429 : 201, { 'Retry-After': 0 }).end('1'),
    );
    expect(await client.request('POST', NODES, { body: {} })).toBe(1);
    refusals = 4;
    await expect(client.request('POST', NODES, { body: {} })).rejects.toMatchObject({ status: 429 });
  });

  test.each([
    ['headers', () => {}],
    ['body', (_, response) => response.write('{')],
  ])('gives up on %s that never come', async (_, handler) => {
    const { client, url } = await clientOf(handler);
    expect(await failureOf(client.request('GET', NODES, { timeoutMs: 100 }))).toBe(
      `Error: a request to the API server at ${url} failed: no answer in 0.1 s`,
    );
  });

  test("ends with the caller's signal", async () => {
    const { client } = await clientOf(() => {});
    const caller = new AbortController();
    const reply = client.request('GET', NODES, { signal: caller.signal });
    await once(server, 'request');
    caller.abort(new Error('no longer wanted'));
    await expect(reply).rejects.toThrow('no longer wanted');
  });
});
