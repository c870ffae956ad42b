import { X509Certificate } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { beforeAll, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { verifyKeyPair } from '../../src/pki/key-pair.js';
import { issueCertificate } from '../../src/pki/issue.js';
import { parseEndpoint } from '../../src/webhook/registration.js';
import { writeCertDir } from '../pki/fixtures.js';
import { runCli, scratchDir, startCli, waitFor } from '../support/processes.js';
import { patchOf, pod, review } from './fixtures.js';

let first, second, expired;
beforeAll(async () => {
  const times = [Date.now(), Date.now(), Date.UTC(2001, 0, 1)];
  [first, second, expired] = await Promise.all(times.map((now) => issueCertificate(['localhost'], now)));
});

const command = (directory, ...flags) => ['webhook', '--listen', '127.0.0.1:0', '--cert-dir', directory, ...flags];

async function serve(directory, ...flags) {
  const webhook = startCli(command(directory, ...flags));
  const lines = () => webhook.stderr.split('\n').slice(0, -1);
  const logged = (message) => lines().flatMap((line) => (JSON.parse(line).msg === message ? JSON.parse(line) : []));
  const { port } = await waitFor(() => logged('listening')[0]);
  const mutate = (ca, servername = 'localhost') =>
    new Promise((resolve, reject) => {
      const target = { host: '127.0.0.1', port, path: '/mutate', method: 'POST', agent: false, ca, servername };
      request(target, (response) => resolve(json(response).then((answer) => answer.response)))
        .on('error', reject)
        .end(JSON.stringify(review(pod())));
    });
  return { webhook, logged, mutate };
}

test('it issues into an empty directory, serves with its flags, and keeps the files over a restart', async () => {
  const directory = join(scratchDir(), 'new');
  const { webhook, mutate } = await serve(directory, '--dns-name', 'Hook.example', '--scheduler-name', 'ours');
  expect(readdirSync(directory).sort()).toEqual(['ca.crt', 'tls.crt', 'tls.key']);
  expect(statSync(join(directory, 'tls.key')).mode & 0o777).toBe(0o600);
  const ca = readFileSync(join(directory, 'ca.crt'));
  expect(patchOf(await mutate(ca, 'hook.example'))).toContainEqual({
    op: 'add',
    path: '/spec/schedulerName',
    value: 'ours',
  });
  await expect(mutate(ca, 'other.example')).rejects.toMatchObject({ code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
  await webhook.stop();
  expect((await webhook.done).code).toBe(0);

  const restarted = await serve(directory, '--dns-name', 'other.example');
  expect((await restarted.mutate(ca)).allowed).toBe(true);
  expect(restarted.logged('the certificate lacks names given by --dns-name; issue a new one')).toMatchObject([
    { uncovered: ['other.example'] },
  ]);
});

test('it keeps the last good pair, and reloads after a rename', async () => {
  const directory = writeCertDir(first);
  const { logged, mutate } = await serve(directory);
  writeCertDir({ ...first, key: second.key }, directory);
  expect((await waitFor(() => logged('keeping the last good certificate')[0])).cause).toBe(
    `${directory}: tls.key is not the key of tls.crt; put a valid certificate and its key there`,
  );
  expect((await mutate(first.ca)).allowed).toBe(true);

  writeCertDir(second, directory);
  await waitFor(() => mutate(second.ca));
  await expect(mutate(first.ca)).rejects.toMatchObject({ code: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE' });
});

test('it reloads after a symlink swap, as the kubelet updates a Secret', async () => {
  const directory = scratchDir();
  function publish(name, issued) {
    mkdirSync(join(directory, name));
    writeCertDir(issued, join(directory, name));
    symlinkSync(name, join(directory, '..data_tmp'));
    renameSync(join(directory, '..data_tmp'), join(directory, '..data'));
  }
  publish('..1', first);
  for (const file of ['tls.crt', 'tls.key']) symlinkSync(join('..data', file), join(directory, file));
  const { mutate } = await serve(directory);
  expect((await mutate(first.ca)).allowed).toBe(true);
  publish('..2', second);
  expect((await waitFor(() => mutate(second.ca))).allowed).toBe(true);
});

test.each([
  ['tls.crt is not a PEM certificate', () => ({ ...first, cert: first.cert.slice(0, 300) })],
  ['tls.key is not an unencrypted PEM key', () => ({ ...first, key: '' })],
  ['tls.crt has a broken chain or too weak a key', () => ({ ...first, cert: first.cert + first.ca.slice(0, 300) })],
  ['tls.crt expired at 2010-12-30T00:00:00.000Z', () => expired],
])('unfit to serve: %s', (cause, pair) => {
  expect(() => verifyKeyPair('D', pair())).toThrow(`D: ${cause}; put a valid certificate and its key there`);
});

test('it never overwrites half a pair', async () => {
  const directory = scratchDir();
  writeFileSync(join(directory, 'tls.crt'), first.cert);
  expect(await runCli(command(directory))).toMatchObject({
    code: 1,
    stderr: `gpubaton: ${directory} has tls.crt but no tls.key; add what is missing, or empty the directory to have a new certificate issued\n`,
  });
});

test('the registration trusts a certificate for its Service, and no other name is registered', async () => {
  const directory = scratchDir();
  const { stdout } = await runCli(command(directory, '--print-registration', 'gpubaton/hook:8443'));
  const clientConfig = {
    service: { namespace: 'gpubaton', name: 'hook', port: 8443, path: '/mutate' },
    caBundle: readFileSync(join(directory, 'ca.crt'), 'base64'),
  };
  expect(parse(stdout).webhooks).toMatchObject([
    { name: 'adopted.gpubaton.io', clientConfig: { ...clientConfig, service: { name: 'hook', path: '/adopt' } } },
    { name: 'opted-in.gpubaton.io', failurePolicy: 'Fail', clientConfig },
    { name: 'not-opted-in.gpubaton.io', failurePolicy: 'Ignore', clientConfig },
    { name: 'resized.gpubaton.io', failurePolicy: 'Fail', clientConfig },
  ]);
  expect(new X509Certificate(readFileSync(join(directory, 'tls.crt'))).subjectAltName).toContain('hook.gpubaton.svc');
  expect(await runCli(command(directory, '--print-registration', 'gpubaton/other'))).toMatchObject({
    code: 1,
    stderr: `gpubaton: the certificate in ${directory} is not valid for other.gpubaton.svc; name an empty directory to have one issued\n`,
  });
});

test('an endpoint is what the API server takes', () => {
  expect(parseEndpoint('https://[::1]:8443')).toEqual({ endpoint: { url: 'https://[::1]:8443/mutate' }, host: '::1' });
  for (const text of ['http://localhost', 'a/b:0', 'a/b:70000']) {
    expect(() => parseEndpoint(text)).toThrow(
      `"${text}" is not an endpoint; write https://HOST:PORT or NAMESPACE/SERVICE`,
    );
  }
  expect(() => parseEndpoint('https://localhost/?a=b')).toThrow(
    "the API server takes no user, query or fragment in a webhook's URL; write https://HOST:PORT",
  );
});
