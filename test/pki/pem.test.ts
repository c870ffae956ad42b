import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from '@jest/globals';
import forge from 'node-forge';
import { readCredential } from '../../src/pki/pem.js';

function readSelfSigned(modulusLength) {
  const key = generateKeyPairSync('rsa', { modulusLength }).privateKey.export({ type: 'pkcs8', format: 'pem' });
  const privateKey = forge.pki.privateKeyFromPem(String(key));
  const certificate = forge.pki.createCertificate();
  certificate.publicKey = forge.pki.setRsaPublicKey(privateKey.n, privateKey.e);
  certificate.sign(privateKey, forge.md.sha256.create());
  const cert = forge.pki.certificateToPem(certificate);
  return readCredential(cert, String(key), [cert]);
}

test('a pair that TLS would refuse counts as damaged', () => {
  expect(readSelfSigned(2048)).toBeDefined();
  expect(readSelfSigned(512)).toBeUndefined();
});
