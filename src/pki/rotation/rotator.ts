import { X509Certificate } from 'node:crypto';
import { hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import type { NamespacedName } from '../../model/object-name.js';
import { messageOf, UserError } from '../../model/user-error.js';
import type { KeyPair } from '../key-pair.js';
import { ErrorDeduplicator } from '../../system/error-deduplicator.js';
import type { Logger } from '../../system/log.js';
import { CONFIGURATIONS_PATH, readWebhookTrust, type WebhookTrust } from './configuration.js';
import { fillExtenderSecrets, type ExtenderSecrets } from './extender-secrets.js';
import { issueCertificate, YEAR_MS } from '../issue.js';
import { readCertificateSet, writeCertificateSet } from './certificate-set.js';
import { logLoaded, readCredential, splitBundle } from '../pem.js';
import { reconcile } from './reconcile.js';
import { RenewalPlanner, type RenewalAction, type RotationClock } from './renewal.js';
import { MissingSecret, readSecret, secretsPath, type Secret } from './secret.js';
import type { CertificateSource } from '../source.js';

export interface RotatorOptions {
  client: KubeClient;
  secret: NamespacedName;
  /** The name of the MutatingWebhookConfiguration. */
  configuration: string;
  hosts: readonly string[];
  overlapMs: number;
  extender?: ExtenderSecrets;
  clock?: RotationClock;
  log: Logger;
}

const SYSTEM_CLOCK: RotationClock = { now: () => Date.now(), monotonic: () => performance.now() };
/** Polling this often keeps a replica whose watch is silent from lagging by more than the overlap. */
const PASSES_PER_OVERLAP = 4;
const LONGEST_INTERVAL_MS = 15_000;

const watched = (secret: NamespacedName): { path: string; name: string } => ({
  path: secretsPath(secret),
  name: secret.name,
});

class CertificateRotator implements CertificateSource {
  private readonly clock: RotationClock;
  private readonly renewal: RenewalPlanner;
  private readonly stall = new ErrorDeduplicator((cause) => this.options.log.warn({ cause }, 'renewal is held up'));
  private lastError: string | undefined;

  constructor(
    readonly first: KeyPair,
    private readonly options: RotatorOptions,
  ) {
    this.clock = options.clock ?? SYSTEM_CLOCK;
    this.renewal = new RenewalPlanner(options.hosts, options.overlapMs, this.clock);
  }

  whyNotReady(): string | undefined {
    const why = this.renewal.whyNotReady();
    return why && this.lastError ? `${why}: ${this.lastError}` : why;
  }

  async watch(serve: (pair: KeyPair) => void, signal: AbortSignal): Promise<void> {
    const { client, secret, configuration, overlapMs, extender, log } = this.options;
    const intervalMs = Math.min(overlapMs / PASSES_PER_OVERLAP, LONGEST_INTERVAL_MS);
    const common = { client, intervalMs, log, signal };
    const pass = (): Promise<void> => this.passAndKeepError(serve, signal);
    await Promise.all([
      reconcile({ ...common, objects: [watched(secret), { path: CONFIGURATIONS_PATH, name: configuration }], pass }),
      extender &&
        reconcile({
          ...common,
          objects: [extender.extender, extender.scheduler].map(watched),
          pass: () => fillExtenderSecrets(extender, { ...common, clock: this.clock }),
        }),
    ]);
  }

  private async passAndKeepError(serve: (pair: KeyPair) => void, signal: AbortSignal): Promise<void> {
    try {
      await this.pass(serve, signal);
      this.lastError = undefined;
    } catch (error) {
      // A conflict on a write means that the reads before it succeeded.
      if (!hasStatus(error, 409)) this.renewal.restartOverlap();
      this.lastError = messageOf(error);
      throw error;
    }
  }

  private async pass(serve: (pair: KeyPair) => void, signal: AbortSignal): Promise<void> {
    const { renewal, options } = this;
    // In this order, a write to the configuration never replaces a later bundle with an earlier one.
    const configuration = await readWebhookTrust(options.client, options.configuration, signal);
    const { bundles } = configuration;
    const secret = await readSecret(options.client, options.secret, signal).catch(async (error: unknown) => {
      if (error instanceof MissingSecret) await this.stayTrusted(configuration);
      throw error;
    });

    const certs = readCertificateSet(secret);
    const before = renewal.served;
    renewal.observe({ certs, bundles });
    if (renewal.served && renewal.served.cert !== before?.cert) {
      serve(renewal.served);
      logLoaded(new X509Certificate(renewal.served.cert), options.log);
    }
    if (secret.whyNotWritable) throw new UserError(secret.whyNotWritable);

    const action = renewal.decide({ certs, bundles, rotation: secret.rotation });
    if (!renewal.isStalled()) this.stall.clear();
    else if (action.kind === 'publish')
      this.stall.note('the caBundle does not stay as written; stop whatever else writes the configuration');
    await this.apply(action, configuration, secret);
  }

  private async stayTrusted(configuration: WebhookTrust): Promise<void> {
    this.renewal.observe({ certs: { retired: [] }, bundles: configuration.bundles });
    const bundle = this.renewal.bundleWithoutSecret();
    if (bundle) await this.publish(bundle, configuration);
  }

  private async publish(bundle: readonly string[], configuration: WebhookTrust): Promise<void> {
    await configuration.publish(bundle);
    this.options.log.info({ authorities: bundle.length }, 'updated the caBundle');
  }

  private async apply(action: RenewalAction, configuration: WebhookTrust, secret: Secret): Promise<void> {
    const { log } = this.options;
    if (action.kind === 'publish') {
      await this.publish(action.bundle, configuration);
    } else if (action.kind === 'store') {
      await writeCertificateSet(secret, action.certs);
      log.info({ why: action.why }, 'updated the Secret');
    } else if (action.kind === 'issue') {
      const { ca, cert, key } = await issueCertificate(action.hosts, this.clock.now(), YEAR_MS);
      const issued = readCredential(cert, key, splitBundle(ca));
      if (!issued) throw new Error('a new certificate does not verify under its own authority');
      await writeCertificateSet(secret, action.into(issued));
      log.info({ why: action.why }, 'issued a certificate');
    }
  }
}

/** Shares one certificate among replicas through a Secret, renews it, and has the API server trust it. */
export async function createCertificateRotator(options: RotatorOptions): Promise<CertificateSource> {
  // Nothing trusts this placeholder certificate. It lets probes connect and learn why the replica is not ready.
  const { cert, key } = await issueCertificate(['localhost']);
  return new CertificateRotator({ cert, key }, options);
}
