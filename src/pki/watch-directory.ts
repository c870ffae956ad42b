import type { X509Certificate } from 'node:crypto';
import { whyExpired, verifyKeyPair, type KeyPair } from './key-pair.js';
import type { Logger } from '../system/log.js';
import { reloadCertificates } from './reload-certificates.js';
import { ensureCertificate, readKeyPair } from './directory.js';
import { covers, logLoaded } from './pem.js';
import type { CertificateSource } from './source.js';

/** An empty directory gets a certificate for `hosts`. Any certificate is expected to cover `dnsNames`. */
export async function watchDirectory(
  directory: string,
  hosts: readonly string[],
  dnsNames: readonly string[],
  log: Logger,
): Promise<CertificateSource> {
  function accept(pair: KeyPair): X509Certificate {
    const certificate = verifyKeyPair(directory, pair);
    logLoaded(certificate, log);
    const uncovered = dnsNames.filter((name) => !covers(certificate, name));
    if (uncovered.length > 0)
      log.warn({ uncovered }, 'the certificate lacks names given by --dns-name; issue a new one');
    return certificate;
  }

  if (await ensureCertificate(directory, hosts)) log.info({ directory }, 'issued a certificate');
  const first = await readKeyPair(directory);
  let current = accept(first);
  return {
    first,
    whyNotReady: () => whyExpired(current),
    watch: (serve, signal) =>
      reloadCertificates({
        served: first,
        read: () => readKeyPair(directory),
        serve: (pair) => {
          current = accept(pair);
          serve(pair);
        },
        log,
        signal,
      }),
  };
}
