import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { renameSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import forge from 'node-forge';
import { scratchDir } from '../support/processes.js';

export const SERVICE_NAME = 'gpubaton-extender.gpubaton.svc';
const DAY_MS = 86_400_000;

function newKey() {
  const pem = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ type: 'pkcs1', format: 'pem' });
  const secret = forge.pki.privateKeyFromPem(pem);
  return { pem, secret, open: forge.pki.setRsaPublicKey(secret.n, secret.e) };
}

function sign(name, key, issuer, extensions) {
  const certificate = forge.pki.createCertificate();
  certificate.publicKey = key.open;
  certificate.serialNumber = `01${randomBytes(8).toString('hex')}`;
  certificate.validity = { notBefore: new Date(Date.now() - DAY_MS), notAfter: new Date(Date.now() + DAY_MS) };
  certificate.setSubject([{ name: 'commonName', value: name }]);
  certificate.setIssuer([{ name: 'commonName', value: issuer.name }]);
  certificate.setExtensions(extensions);
  certificate.sign(issuer.key.secret, forge.md.sha256.create());
  return forge.pki.certificateToPem(certificate);
}

// Keys are slow to make, and nothing here depends on leaves having their own.
const leafKey = newKey();

/** `issue` gives `{ cert, key, ca }`, fit for both a server and a client. */
export function createAuthority(name, parent = undefined) {
  const authority = { name, key: newKey() };
  const own = sign(name, authority.key, parent ?? authority, [{ name: 'basicConstraints', cA: true }]);
  const ca = parent?.ca ?? own;
  function issue(commonName, dnsName = SERVICE_NAME) {
    const names = dnsName ? [{ name: 'subjectAltName', altNames: [{ type: 2, value: dnsName }] }] : [];
    const usage = { name: 'extKeyUsage', serverAuth: true, clientAuth: true };
    return {
      cert: sign(commonName, leafKey, authority, [usage, ...names]) + (parent ? own : ''),
      key: leafKey.pem,
      ca,
    };
  }
  return { ...authority, ca, issue };
}

export function writeCertDir({ cert, key, ca }, directory = scratchDir()) {
  for (const [file, content] of Object.entries({ 'ca.crt': ca, 'tls.key': key, 'tls.crt': cert })) {
    writeFileSync(join(directory, 'next'), content);
    renameSync(join(directory, 'next'), join(directory, file));
  }
  return directory;
}

/** A POST if there is a body. `options` are those of `https.request`, with the credentials. */
export function callOverTls(port, options, path, body = undefined) {
  const headers = { 'Content-Type': 'application/json', ...options.headers };
  const target = { host: '127.0.0.1', port, path, servername: SERVICE_NAME, method: body ? 'POST' : 'GET' };
  return new Promise((resolve, reject) => {
    request({ ...target, agent: false, ...options, headers }, (response) => {
      text(response).then((answer) => resolve({ status: response.statusCode, text: answer }), reject);
    })
      .on('error', reject)
      .end(body && JSON.stringify(body));
  });
}
