import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, UserError } from '../../model/user-error.js';
import { TLS_FILES, verifyKeyPair, type KeyPair } from '../key-pair.js';

export interface TlsOptions {
  /** Has tls.crt, tls.key and ca.crt. */
  certDir: string;
  /** A file of further authorities, for clients only. */
  clientCa?: string;
  /** If there are any, the only common names that those may vouch for. */
  clientNames?: readonly string[];
}

/** In PEM. */
export interface CredentialFiles extends KeyPair {
  ca: string;
  clientCa?: string;
}

export interface Credentials {
  files: CredentialFiles;
  certificate: X509Certificate;
  authorities: X509Certificate[];
  clientAuthorities: X509Certificate[];
  /** What another replica's certificate has to be valid for. */
  peerName: string | undefined;
}

const read = (path: string): Promise<string> =>
  readFile(path, 'utf8').catch((error: unknown) => {
    throw new UserError(`cannot read ${path} (${messageOf(error)}); check the path`);
  });

export async function readCredentials({ certDir, clientCa }: TlsOptions): Promise<CredentialFiles> {
  return {
    cert: await read(join(certDir, TLS_FILES.cert)),
    key: await read(join(certDir, TLS_FILES.key)),
    ca: await read(join(certDir, TLS_FILES.ca)),
    clientCa: clientCa === undefined ? undefined : await read(clientCa),
  };
}

/** OpenSSL would skip what it cannot read, and so lock out callers without a word. */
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

export function parseCredentials({ certDir, clientCa }: TlsOptions, files: CredentialFiles): Credentials {
  const certificate = verifyKeyPair(certDir, files);
  return {
    files,
    certificate,
    authorities: parseBundle(join(certDir, TLS_FILES.ca), files.ca),
    clientAuthorities: clientCa === undefined ? [] : parseBundle(clientCa, files.clientCa ?? ''),
    peerName: /(?:^|, )DNS:([\w.-]+)(?:,|$)/.exec(certificate.subjectAltName ?? '')?.[1],
  };
}
