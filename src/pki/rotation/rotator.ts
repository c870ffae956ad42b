import { X509Certificate } from 'node:crypto';
import { hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import type { NamespacedName } from '../../model/object-name.js';
import { messageOf, UserError } from '../../model/user-error.js';
import type { KeyPair } from '../key-pair.js';
import { ErrorDeduplicator } from '../../system/error-deduplicator.js';
import type { Logger } from '../../system/log.js';
import { CONFIGURATIONS_PATH, readConfiguration, type Configuration } from './configuration.js';
import { fillExtenderSecrets, type ExtenderSecrets } from './extender-secrets.js';
import { issueCertificate, YEAR_MS } from '../issue.js';
import { readKeyring, writeKeyring } from './keyring-files.js';
import { logLoaded, readCredential, splitBundle } from '../pem.js';
import { reconcile } from './reconcile.js';
import { Renewal, type Action, type Clock } from './renewal.js';
import { MissingSecret, readSecret, secretsPath, type Secret } from './secret.js';
import type { CertificateSource } from '../source.js';

export interface KeeperOptions {
  client: KubeClient;
  secret: NamespacedName;
  /** The name of the MutatingWebhookConfiguration. */
  configuration: string;
  hosts: readonly string[];
  overlapMs: number;
  extender?: ExtenderSecrets;
  clock?: Clock;
  log: Logger;
}

const SYSTEM_CLOCK: Clock = { now: () => Date.now(), monotonic: () => performance.now() };
/** So that a replica whose watch is silent still lags by less than the overlap. */
const PASSES_PER_OVERLAP = 4;
const LONGEST_INTERVAL_MS = 15_000;

const watched = (secret: NamespacedName): { path: string; name: string } => ({
  path: secretsPath(secret),
  name: secret.name,
});

class Keeper implements CertificateSource {
  private readonly clock: Clock;
  private readonly renewal: Renewal;
  private readonly stall = new ErrorDeduplicator((cause) => this.options.log.warn({ cause }, 'renewal is held up'));
  private fault: string | undefined;

  constructor(
    readonly first: KeyPair,
    private readonly options: KeeperOptions,
  ) {
    this.clock = options.clock ?? SYSTEM_CLOCK;
    this.renewal = new Renewal(options.hosts, options.overlapMs, this.clock);
  }

  whyNotReady(): string | undefined {
    const why = this.renewal.whyNotReady();
    return why && this.fault ? `${why}: ${this.fault}` : why;
  }

  async follow(serve: (pair: KeyPair) => void, signal: AbortSignal): Promise<void> {
    const { client, secret, configuration, overlapMs, extender, log } = this.options;
    const intervalMs = Math.min(overlapMs / PASSES_PER_OVERLAP, LONGEST_INTERVAL_MS);
    const common = { client, intervalMs, log, signal };
    const pass = (): Promise<void> => this.passAndNoteFault(serve, signal);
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

  private async passAndNoteFault(serve: (pair: KeyPair) => void, signal: AbortSignal): Promise<void> {
    try {
      await this.pass(serve, signal);
      this.fault = undefined;
    } catch (error) {
      // A write that lost a race still followed a good look.
      if (!hasStatus(error, 409)) this.renewal.loseSight();
      this.fault = messageOf(error);
      throw error;
    }
  }

  private async pass(serve: (pair: KeyPair) => void, signal: AbortSignal): Promise<void> {
    const { renewal, options } = this;
    // In this order, a write to the configuration never replaces a later bundle with an earlier one.
    const configuration = await readConfiguration(options.client, options.configuration, signal);
    const { bundles } = configuration;
    const secret = await readSecret(options.client, options.secret, signal).catch(async (error: unknown) => {
      if (error instanceof MissingSecret) await this.stayTrusted(configuration);
      throw error;
    });

    const keyring = readKeyring(secret);
    const before = renewal.served;
    renewal.see({ keyring, bundles });
    if (renewal.served && renewal.served.cert !== before?.cert) {
      serve(renewal.served);
      logLoaded(new X509Certificate(renewal.served.cert), options.log);
    }
    if (secret.whyNotOurs) throw new UserError(secret.whyNotOurs);

    const action = renewal.decide({ keyring, bundles, rotation: secret.rotation });
    if (!renewal.isStalled()) this.stall.clear();
    else if (action.kind === 'publish')
      this.stall.note('the caBundle does not stay as written; stop whatever else writes the configuration');
    await this.carryOut(action, configuration, secret);
  }

  private async stayTrusted(configuration: Configuration): Promise<void> {
    this.renewal.see({ keyring: { retired: [] }, bundles: configuration.bundles });
    const bundle = this.renewal.bundleWhenAlone();
    if (bundle) await this.publish(bundle, configuration);
  }

  private async publish(bundle: readonly string[], configuration: Configuration): Promise<void> {
    await configuration.publish(bundle);
    this.options.log.info({ authorities: bundle.length }, 'updated the caBundle');
  }

  private async carryOut(action: Action, configuration: Configuration, secret: Secret): Promise<void> {
    const { log } = this.options;
    if (action.kind === 'publish') {
      await this.publish(action.bundle, configuration);
    } else if (action.kind === 'store') {
      await writeKeyring(secret, action.keyring);
      log.info({ why: action.why }, 'updated the Secret');
    } else if (action.kind === 'issue') {
      const { ca, cert, key } = await issueCertificate(action.hosts, this.clock.now(), YEAR_MS);
      const issued = readCredential(cert, key, splitBundle(ca));
      if (!issued) throw new Error('a new certificate does not verify under its own authority');
      await writeKeyring(secret, action.into(issued));
      log.info({ why: action.why }, 'issued a certificate');
    }
  }
}

/** Shares one certificate among replicas through a Secret, renews it, and has the API server trust it. */
export async function keepCertificates(options: KeeperOptions): Promise<CertificateSource> {
  // Nobody trusts this one. It lets probes hear why the replica is not ready.
  const { cert, key } = await issueCertificate(['localhost']);
  return new Keeper({ cert, key }, options);
}
