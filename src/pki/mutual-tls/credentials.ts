import { X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { UserError } from '../../model/user-error.js';
import { readAuthority, readKeyPair, readPem } from '../directory.js';
import { TLS_FILES, verifyKeyPair, type KeyPair } from '../key-pair.js';

export interface TlsOptions {
  /** Has tls.crt, tls.key and ca.crt. */
  certDir: string;
  /** A file of additional authorities, for clients only. */
  clientCa?: string;
  /** If any are given, a certificate from `clientCa` must have one of these common names. */
  clientNames?: readonly string[];
}

/** In PEM. */
export interface CredentialFiles extends KeyPair {
  ca: string;
  clientCa?: string;
}

export interface TlsCredentials {
  files: CredentialFiles;
  certificate: X509Certificate;
  authorities: X509Certificate[];
  clientAuthorities: X509Certificate[];
  /** The DNS name for which another replica's certificate must be valid. */
  peerName: string | undefined;
}

export async function readCredentials({ certDir, clientCa }: TlsOptions): Promise<CredentialFiles> {
  return {
    ...(await readKeyPair(certDir)),
    ca: await readAuthority(certDir),
    clientCa: clientCa === undefined ? undefined : await readPem(clientCa),
  };
}

/** OpenSSL would skip what it cannot read, and so lock out callers with no error. */
function parseBundle(path: string, pem: string): X509Certificate[] {
  const fault = new UserError(`${path} is not a bundle of PEM certificates; put the authorities' certificates there`);
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g);
  if (!blocks) throw fault;
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw fault;
  }
}

export function parseCredentials({ certDir, clientCa }: TlsOptions, files: CredentialFiles): TlsCredentials {
  const certificate = verifyKeyPair(certDir, files);
  return {
    files,
    certificate,
    authorities: parseBundle(join(certDir, TLS_FILES.ca), files.ca),
    clientAuthorities: clientCa === undefined ? [] : parseBundle(clientCa, files.clientCa ?? ''),
    peerName: /(?:^|, )DNS:([\w.-]+)(?:,|$)/.exec(certificate.subjectAltName ?? '')?.[1],
  };
}
