import { generateKeyPair, randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import { promisify } from 'node:util';
import forge from 'node-forge';
import type { KeyPair } from './key-pair.js';

/** All in PEM. */
export interface IssuedPair extends KeyPair {
  ca: string;
}

export interface CertProfile {
  commonName: string;
  /** DNS names and IP addresses. */
  hosts: readonly string[];
  usage: { serverAuth?: true; clientAuth?: true };
  lifetimeMs: number;
}

const HOUR_MS = 3_600_000;
export const YEAR_MS = 365 * 24 * HOUR_MS;
/** For a certificate that nothing renews, and whose expiry would stop every pod that opts in. */
export const LONG_LIFETIME_MS = 10 * YEAR_MS;
/** The API server's clock may be behind ours. */
const BACKDATING_MS = HOUR_MS;
/** Tags of GeneralName in RFC 5280. */
const [DNS_NAME, IP_ADDRESS] = [2, 7];

/** Uses Node's crypto, since node-forge would take seconds to find the primes. */
async function newKeys(): Promise<forge.pki.rsa.KeyPair> {
  const pem = await promisify(generateKeyPair)('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  return {
    publicKey: forge.pki.publicKeyFromPem(pem.publicKey),
    privateKey: forge.pki.privateKeyFromPem(pem.privateKey),
  };
}

async function create(
  { commonName, lifetimeMs }: Pick<CertProfile, 'commonName' | 'lifetimeMs'>,
  extensions: object[],
  now: number,
  authority?: KeyPair,
): Promise<KeyPair> {
  const { publicKey, privateKey } = await newKeys();
  const certificate = forge.pki.createCertificate();
  certificate.publicKey = publicKey;
  // The first byte keeps the serial number positive and minimally encoded, as Go demands.
  certificate.serialNumber = `01${randomBytes(16).toString('hex')}`;
  certificate.validity = { notBefore: new Date(now - BACKDATING_MS), notAfter: new Date(now + lifetimeMs) };
  certificate.setSubject([{ name: 'commonName', value: commonName }]);
  const issuer = authority ? forge.pki.certificateFromPem(authority.cert) : certificate;
  certificate.setIssuer(issuer.subject.attributes);
  const keyIdentifier = forge.pki.getPublicKeyFingerprint(issuer.publicKey).getBytes();
  certificate.setExtensions([
    { name: 'subjectKeyIdentifier' },
    { name: 'authorityKeyIdentifier', keyIdentifier },
    ...extensions,
  ]);
  certificate.sign(authority ? forge.pki.privateKeyFromPem(authority.key) : privateKey, forge.md.sha256.create());
  return {
    cert: forge.pki.certificateToPem(certificate).replaceAll('\r', ''),
    key: forge.pki.privateKeyToPem(privateKey).replaceAll('\r', ''),
  };
}

export function issueAuthority(purpose: string, lifetimeMs: number, now: number): Promise<KeyPair> {
  // Unique, so that an old and a new authority can be told apart in one bundle.
  const commonName = `gpubaton ${purpose} CA ${randomBytes(4).toString('hex')}`;
  const extensions = [
    { name: 'basicConstraints', critical: true, cA: true },
    { name: 'keyUsage', critical: true, keyCertSign: true },
  ];
  return create({ commonName, lifetimeMs }, extensions, now);
}

export async function issueUnder(authority: KeyPair, profile: CertProfile, now: number): Promise<IssuedPair> {
  const altNames = profile.hosts.map((host) =>
    isIP(host) ? { type: IP_ADDRESS, ip: host } : { type: DNS_NAME, value: host },
  );
  const extensions = [
    { name: 'basicConstraints', critical: true, cA: false },
    { name: 'keyUsage', critical: true, digitalSignature: true, keyEncipherment: true },
    { name: 'extKeyUsage', ...profile.usage },
    ...(altNames.length > 0 ? [{ name: 'subjectAltName', altNames }] : []),
  ];
  return { ca: authority.cert, ...(await create(profile, extensions, now, authority)) };
}

/** The webhook's certificate, under a new authority whose key is thrown away, so that it can sign nothing else. */
export async function issueCertificate(
  hosts: readonly string[],
  now = Date.now(),
  lifetimeMs = LONG_LIFETIME_MS,
): Promise<IssuedPair> {
  const profile: CertProfile = { commonName: 'gpubaton webhook', hosts, usage: { serverAuth: true }, lifetimeMs };
  return issueUnder(await issueAuthority('webhook', lifetimeMs, now), profile, now);
}
