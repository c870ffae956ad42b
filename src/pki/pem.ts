import { createPrivateKey, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { createSecureContext } from 'node:tls';
import type { Logger } from '../system/log.js';
import type { SignedKeyPair } from './rotation/renewal.js';

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Go, and so the API server, ignores the common name. */
export function covers(certificate: X509Certificate, host: string): boolean {
  return (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host, { subject: 'never' })) !== undefined;
}

export function logLoaded({ serialNumber, validTo }: X509Certificate, log: Logger): void {
  log.info({ serial: serialNumber, expires: new Date(validTo) }, 'loaded the certificate');
}

/** The readable certificates of a bundle, each in canonical PEM, so that they compare as text. */
export function splitBundle(bundle = ''): string[] {
  return (bundle.match(CERTIFICATE) ?? []).flatMap((pem) => {
    try {
      return new X509Certificate(pem).toString();
    } catch {
      return [];
    }
  });
}

function hostsOf({ subjectAltName = '' }: X509Certificate): string[] {
  return subjectAltName.split(', ').flatMap((name) => /^(?:DNS|IP Address):([\w.:-]+)$/.exec(name)?.[1] ?? []);
}

/** Returns undefined unless the key matches the certificate, one of the authorities signed it, and TLS accepts the pair. */
export function readCredential(cert = '', key = '', authorities: readonly string[] = []): SignedKeyPair | undefined {
  try {
    const certificate = new X509Certificate(cert);
    const ca = authorities.find((each) => certificate.verify(new X509Certificate(each).publicKey));
    if (ca === undefined || !certificate.checkPrivateKey(createPrivateKey(key))) return undefined;
    createSecureContext({ cert, key });
    return {
      ca,
      cert,
      key,
      hosts: hostsOf(certificate),
      covers: (host) => covers(certificate, host),
      notBefore: Date.parse(certificate.validFrom),
      notAfter: Date.parse(certificate.validTo),
    };
  } catch {
    return undefined;
  }
}
