// A renewal has three steps: trust the new authority, serve its certificate, drop the old authority. Each waits until
// the one before has stood for the overlap, which is how far a replica or an API server may lag.

/** A certificate with its key and its authority. */
export interface Credential {
  ca: string;
  cert: string;
  key: string;
  hosts: readonly string[];
  covers: (host: string) => boolean;
  notBefore: number;
  notAfter: number;
}

/** What the replicas share. */
export interface Keyring {
  /** Absent before the first issue, and while a lost one is being replaced. */
  current?: Credential;
  /** Trusted, but not yet served. */
  next?: Credential;
  /** Authorities that some replica may still be serving under. */
  retired: readonly string[];
  /** The request for a rotation that was last honoured. */
  rotation?: string;
}

/** One look at the cluster. */
export interface Sight {
  keyring: Keyring;
  /** The authorities that each entry of the webhook configuration trusts. */
  bundles: readonly (readonly string[])[];
  /** The value of the annotation that asks for a rotation. */
  rotation?: string;
}

export interface Clock {
  /** For certificates' dates. */
  now(): number;
  /** For waits, which thereby do not depend on replicas' clocks agreeing. */
  monotonic(): number;
}

export type Action =
  | { kind: 'issue'; why: string; hosts: string[]; into: (issued: Credential) => Keyring }
  | { kind: 'store'; why: string; keyring: Keyring }
  | { kind: 'publish'; bundle: string[] }
  | { kind: 'rest' };

/** A keyring with which there is still work to do. Times are monotonic. */
interface Step {
  /** By content, since others may write to the Secret and the configuration without touching what is ours. */
  key: string;
  since: number;
  /** Since when the configuration has had this keyring's bundle at every look. */
  trustedSince?: number;
}

/** A step takes one overlap if nobody interferes. */
const STALL_OVERLAPS = 5;
/** The rest of a lifetime is the time that an operator has to notice that renewal fails. */
const RENEW_AFTER = 2 / 3;

export function union(...lists: (readonly string[])[]): string[] {
  return [...new Set(lists.flat())];
}

export function bundleOf({ current, next, retired }: Keyring): string[] {
  return union(
    retired,
    [current, next].flatMap((credential) => credential?.ca ?? []),
  );
}

export function whyRenew(
  { covers, notBefore, notAfter }: Credential,
  wanted: { hosts: readonly string[]; now: number; rotation?: string; honoured?: string },
): string | undefined {
  if (wanted.rotation !== undefined && wanted.rotation !== wanted.honoured) return 'a rotation was asked for';
  if (!wanted.hosts.every(covers)) return 'a name is missing';
  return wanted.now >= notBefore + (notAfter - notBefore) * RENEW_AFTER ? 'it is due' : undefined;
}

/** One replica's decisions. Its caller carries them out, each on the condition that the object is still as seen. */
export class Renewal {
  served: Credential | undefined;
  private bundles: Sight['bundles'] = [];
  /** The authorities of the last keyring that had a certificate. */
  private remembered: string[] = [];
  private step: Step | undefined;

  constructor(
    private readonly hosts: readonly string[],
    private readonly overlapMs: number,
    private readonly clock: Clock,
  ) {}

  /** Updates `served`. */
  see({ keyring, bundles }: Pick<Sight, 'keyring' | 'bundles'>): void {
    this.bundles = bundles;
    const offered = keyring.current ?? keyring.next;
    if (!offered) return;
    this.remembered = bundleOf(keyring);
    const { served } = this;
    const isUsable = served && this.remembered.includes(served.ca) && served.notAfter > this.clock.now();
    if (!isUsable || (keyring.current && this.isTrusted(offered))) this.served = offered;
  }

  /** What kept this replica from looking may have kept the others from it too, so the wait starts again. */
  loseSight(): void {
    this.step = undefined;
  }

  /** Follows `see`. */
  decide({ keyring, bundles, rotation }: Sight): Action {
    const { current, next, retired } = keyring;
    const now = this.clock.now();
    // Earlier names stay, or replicas with different flags would renew in turn without end.
    const hosts = union(this.hosts, current?.hosts ?? []);
    const issue = (why: string, into: (issued: Credential) => Keyring): Action => ({
      kind: 'issue',
      why,
      hosts,
      into: (issued) => ({ ...into(issued), rotation }),
    });

    const newest = next ?? current;
    if (!newest) {
      const inUse = union(this.remembered, retired, ...bundles);
      return issue('there is none', (issued) =>
        inUse.length > 0 ? { next: issued, retired: inUse } : { current: issued, retired: [] },
      );
    }
    if (newest.notAfter <= now) return issue('it has expired', (issued) => ({ current: issued, retired: [] }));

    const bundle = bundleOf(keyring);
    const step = this.stepFor(keyring);
    if (bundles.some((each) => each.join('') !== bundle.join(''))) {
      step.trustedSince = undefined;
      return { kind: 'publish', bundle };
    }
    if (!next && retired.length === 0) {
      this.step = undefined;
      const why = whyRenew(newest, { hosts: this.hosts, now, rotation, honoured: keyring.rotation });
      return why ? issue(why, (issued) => ({ ...keyring, next: issued })) : { kind: 'rest' };
    }

    step.trustedSince ??= this.clock.monotonic();
    const hasStood = this.clock.monotonic() - step.trustedSince >= this.overlapMs;
    // The wait is for those who rely on the current certificate, and nobody can on one that has expired.
    const hasExpired = current !== undefined && current.notAfter <= now;
    if (!hasStood && !hasExpired) return { kind: 'rest' };
    if (!next) return { kind: 'store', why: 'dropped the old authority', keyring: { ...keyring, retired: [] } };
    const switched = { ...keyring, current: next, next: undefined, retired: bundle.filter((ca) => ca !== next.ca) };
    return { kind: 'store', why: 'switched to the new certificate', keyring: switched };
  }

  /** Without a Secret to agree on, a replica only adds to the bundle, and only if it is not trusted itself. */
  bundleWhenAlone(): string[] | undefined {
    return this.served && !this.isTrusted(this.served) ? union(this.remembered, ...this.bundles) : undefined;
  }

  /** Follows `decide`. */
  isStalled(): boolean {
    return this.step !== undefined && this.clock.monotonic() - this.step.since >= STALL_OVERLAPS * this.overlapMs;
  }

  whyNotReady(): string | undefined {
    if (!this.served) return 'there is no certificate yet';
    if (this.served.notAfter <= this.clock.now()) return 'the certificate has expired';
    if (!this.hosts.every(this.served.covers)) return 'the certificate lacks a name given by --dns-name';
    return this.isTrusted(this.served) ? undefined : 'the webhook configuration does not trust the certificate';
  }

  private isTrusted({ ca }: Credential): boolean {
    return this.bundles.length > 0 && this.bundles.every((bundle) => bundle.includes(ca));
  }

  private stepFor({ current, next, retired }: Keyring): Step {
    const key = JSON.stringify([current?.cert, next?.cert, retired]);
    if (this.step?.key !== key) this.step = { key, since: this.clock.monotonic() };
    return this.step;
  }
}
