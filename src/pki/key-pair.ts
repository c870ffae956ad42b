import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { UserError } from '../model/user-error.js';

/** As in a Secret of type kubernetes.io/tls. */
export const TLS_FILES = { key: 'tls.key', cert: 'tls.crt', ca: 'ca.crt' } as const;

/** In PEM. */
export interface KeyPair {
  cert: string;
  key: string;
}

export function whyExpired({ validTo }: X509Certificate): string | undefined {
  const expiry = new Date(validTo);
  return expiry.getTime() < Date.now() ? `${TLS_FILES.cert} expired at ${expiry.toISOString()}` : undefined;
}

/** Returns the certificate, or throws a UserError if the pair cannot be served. */
export function verifyKeyPair(directory: string, pair: KeyPair): X509Certificate {
  const unusable = (cause: string): UserError =>
    new UserError(`${directory}: ${cause}; put a valid certificate and its key there`);
  function attempt<T>(cause: string, action: () => T): T {
    try {
      return action();
    } catch {
      throw unusable(cause);
    }
  }

  const certificate = attempt(`${TLS_FILES.cert} is not a PEM certificate`, () => new X509Certificate(pair.cert));
  const key = attempt(`${TLS_FILES.key} is not an unencrypted PEM key`, () => createPrivateKey(pair.key));
  if (!certificate.checkPrivateKey(key)) throw unusable(`${TLS_FILES.key} is not the key of ${TLS_FILES.cert}`);
  attempt(`${TLS_FILES.cert} has a broken chain or too weak a key`, () =>
    createSecureContext({ cert: pair.cert, key: pair.key }),
  );
  const expired = whyExpired(certificate);
  if (expired) throw unusable(expired);
  return certificate;
}
