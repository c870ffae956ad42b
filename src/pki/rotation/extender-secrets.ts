// kube-scheduler reads its caFile only at start, so this authority keeps its key and outlives its certificates.
import type { KubeClient } from '../../kube/client.js';
import type { NamespacedName } from '../../model/object-name.js';
import { UserError } from '../../model/user-error.js';
import { TLS_FILES as FILES, type KeyPair } from '../key-pair.js';
import type { Logger } from '../../system/log.js';
import { issueAuthority, issueUnder, LONG_LIFETIME_MS, YEAR_MS, type CertProfile } from '../issue.js';
import { readCredential, splitBundle } from '../pem.js';
import { union, whyRenew, type RotationClock } from './renewal.js';
import { readSecret, type SecretData, type Secret } from './secret.js';

export interface ExtenderSecrets {
  extender: NamespacedName;
  hosts: readonly string[];
  scheduler: NamespacedName;
}

interface Context {
  client: KubeClient;
  clock: RotationClock;
  log: Logger;
  signal: AbortSignal;
}

/** Kept with the extender's own key, which already lets its holder bind pods. */
const AUTHORITY_KEY = 'ca.key';
const AUTHORITY_LIFETIME_MS = 2 * LONG_LIFETIME_MS;

const EXTENDER = {
  commonName: 'gpubaton extender',
  usage: { serverAuth: true, clientAuth: true },
  lifetimeMs: YEAR_MS,
} as const;
/** Long-lived, since it is copied to the control plane by hand. */
const SCHEDULER: CertProfile = {
  commonName: 'kube-scheduler',
  hosts: [],
  usage: { clientAuth: true },
  lifetimeMs: LONG_LIFETIME_MS,
};

async function readOwn(name: NamespacedName, { client, signal }: Context): Promise<Secret> {
  const secret = await readSecret(client, name, signal);
  if (secret.whyNotWritable) throw new UserError(secret.whyNotWritable);
  return secret;
}

function authorityIn({ files }: Secret, now: number): KeyPair | undefined {
  const authority = readCredential(files[FILES.ca], files[AUTHORITY_KEY], splitBundle(files[FILES.ca]));
  return authority && authority.notAfter > now ? authority : undefined;
}

async function renew(
  secret: Secret,
  authority: KeyPair,
  profile: CertProfile,
  extraEntries: SecretData,
  { clock, log }: Context,
): Promise<void> {
  const { files, rotation, lastRotation } = secret;
  const now = clock.now();
  const held = readCredential(files[FILES.cert], files[FILES.key], [authority.cert]);
  const isWhole = held && files[FILES.ca] === authority.cert;
  const why = isWhole ? whyRenew(held, { hosts: profile.hosts, now, rotation, lastRotation }) : 'there is none';
  if (!why) return;
  const { ca, cert, key } = await issueUnder(
    authority,
    { ...profile, hosts: union(profile.hosts, held?.hosts ?? []) },
    now,
  );
  await secret.write({ [FILES.ca]: ca, [FILES.cert]: cert, [FILES.key]: key, ...extraEntries }, rotation);
  log.info({ commonName: profile.commonName, why }, 'issued a certificate');
}

/** One pass over the Secrets of the extender and of the kube-scheduler that calls it. */
export async function fillExtenderSecrets(names: ExtenderSecrets, context: Context): Promise<void> {
  // In this order, a write to the scheduler's Secret never replaces a later authority with an earlier one.
  const scheduler = await readOwn(names.scheduler, context);
  const extender = await readOwn(names.extender, context);
  const now = context.clock.now();
  const kept = authorityIn(extender, now);
  const authority = kept ?? (await issueAuthority('extender', AUTHORITY_LIFETIME_MS, now));
  await renew(extender, authority, { ...EXTENDER, hosts: names.hosts }, { [AUTHORITY_KEY]: authority.key }, context);
  if (!kept && scheduler.files[FILES.ca]) {
    context.log.warn("the extender has a new authority; give kube-scheduler its Secret's new files, and restart it");
  }
  await renew(scheduler, authority, SCHEDULER, {}, context);
}
