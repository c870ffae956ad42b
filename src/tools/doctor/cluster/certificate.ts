import { X509Certificate } from 'node:crypto';
import { fail, need, ok, warn, type CheckResult } from '../finding.js';
import type { AnnotationsFacts, Secret } from './facts.js';
import { NAMES, REINSTALL, secretNameOf } from './objects.js';

/** A certificate is renewed with a third of its life left, so one with less than this share has missed its renewal. */
const OVERDUE_AFTER = 0.8;
const PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

function certificatesIn(base64: string): X509Certificate[] {
  return (Buffer.from(base64, 'base64').toString().match(PEM) ?? []).flatMap((pem) => {
    try {
      return [new X509Certificate(pem)];
    } catch {
      return [];
    }
  });
}

function isTrusted(chain: X509Certificate[], authorities: X509Certificate[]): boolean {
  const [first, ...rest] = chain;
  if (!first) return false;
  if (authorities.some(({ publicKey }) => first.verify(publicKey))) return true;
  return rest[0] !== undefined && first.verify(rest[0].publicKey) && isTrusted(rest, authorities);
}

interface Served {
  secret: Secret;
  service: string;
  /** Each caller's CA bundle, in base64, by the caller's name. */
  bundles: [string, string][];
}

function judgeCertificate({ now, namespace }: AnnotationsFacts, { secret, service, bundles }: Served): CheckResult {
  const { name, annotations } = secret.metadata;
  const fix =
    'cert-manager.io/certificate-name' in annotations
      ? `cert-manager should fix this; read "kubectl -n ${namespace} describe certificates" and see that its cainjector runs`
      : `a running webhook fixes this by itself; start one, or read "kubectl -n ${namespace} logs deployment/${NAMES.webhook}"`;
  const chain = certificatesIn(secret.data['tls.crt']);
  const [certificate] = chain;
  if (!certificate) return fail(`the Secret ${name} holds no certificate`, fix);

  const [from, to] = [Date.parse(certificate.validFrom), Date.parse(certificate.validTo)];
  const end = new Date(to).toISOString().slice(0, 10);
  const host = `${service}.${namespace}.svc`;
  if (to <= now) return fail(`the certificate in ${name} expired on ${end}`, fix);
  if (from > now)
    return fail(`the certificate in ${name} is not valid yet`, "set this machine's and the nodes' clocks right");
  if (!certificate.checkHost(host)) return fail(`the certificate in ${name} is not for ${host}`, fix);
  const distrusting = bundles.find(([, bundle]) => !isTrusted(chain, certificatesIn(bundle)));
  if (distrusting) return fail(`${distrusting[0]} does not trust the certificate in ${name}`, fix);
  if (now > from + (to - from) * OVERDUE_AFTER) {
    return warn(`the certificate in ${name} ends on ${end}, and should have been renewed`, fix);
  }
  return ok(`the certificate in ${name} is trusted, and valid until ${end}`);
}

export function checkCertificate(facts: AnnotationsFacts): CheckResult {
  const secret = need(facts.webhookSecret);
  if (!secret) return fail(`the webhook's Secret is missing`, REINSTALL);
  const webhooks = need(facts.registration)?.webhooks ?? [];
  if (webhooks.length === 0) return fail('no caBundle trusts the webhook, since it is not registered', REINSTALL);
  const bundles = webhooks.map(({ name, clientConfig }): [string, string] => [
    `the caBundle of ${name}`,
    clientConfig.caBundle,
  ]);
  return judgeCertificate(facts, { secret, service: NAMES.webhook, bundles });
}

/** The extender has a certificate only where the cluster's own scheduler calls it. */
export function checkExtenderCertificate(facts: AnnotationsFacts): CheckResult | [] {
  if ('unread' in facts.scheduler || !secretNameOf(facts.scheduler.value)) return [];
  const secret = need(facts.extenderSecret);
  if (!secret) return fail(`the extender's Secret is missing`, REINSTALL);
  return judgeCertificate(facts, { secret, service: NAMES.extender, bundles: [['ca.crt', secret.data['ca.crt']]] });
}
