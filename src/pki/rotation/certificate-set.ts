import { TLS_FILES as FILES } from '../key-pair.js';
import { readCredential, splitBundle } from '../pem.js';
import { bundleOf, type CertificateSet } from './renewal.js';
import type { Secret } from './secret.js';

const NEXT = { cert: 'next.crt', key: 'next.key' };

/** A damaged pair counts as absent, and so gets replaced. */
export function readCertificateSet({ files, lastRotation }: Secret): CertificateSet {
  const authorities = splitBundle(files[FILES.ca]);
  const current = readCredential(files[FILES.cert], files[FILES.key], authorities);
  const next = readCredential(files[NEXT.cert], files[NEXT.key], authorities);
  const retired = authorities.filter((ca) => ca !== current?.ca && ca !== next?.ca);
  return { current, next, retired, rotation: lastRotation };
}

export function writeCertificateSet(secret: Secret, certs: CertificateSet): Promise<void> {
  const { current, next, rotation } = certs;
  const files = {
    [FILES.ca]: bundleOf(certs).join(''),
    [FILES.cert]: current?.cert,
    [FILES.key]: current?.key,
    [NEXT.cert]: next?.cert,
    [NEXT.key]: next?.key,
  };
  return secret.write(files, rotation);
}
