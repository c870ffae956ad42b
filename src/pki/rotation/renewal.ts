// A renewal has three steps: trust the new authority, serve its certificate, drop the old authority. Each waits until
// the previous step has been in place for the overlap, which is the most that a replica or an API server may lag.

/** A certificate with its key and its authority. */
export interface SignedKeyPair {
  ca: string;
  cert: string;
  key: string;
  hosts: readonly string[];
  covers: (host: string) => boolean;
  notBefore: number;
  notAfter: number;
}

/** The certificates that the replicas share through the Secret. */
export interface CertificateSet {
  /** Absent before the first issue, and while a lost one is being replaced. */
  current?: SignedKeyPair;
  /** Trusted, but not yet served. */
  next?: SignedKeyPair;
  /** Authorities that some replica may still be serving under. */
  retired: readonly string[];
  /** The value of the rotation annotation that was last acted on. */
  rotation?: string;
}

/** One reading of the Secret and the webhook configuration. */
export interface ObservedState {
  certs: CertificateSet;
  /** The authorities that each entry of the webhook configuration trusts. */
  bundles: readonly (readonly string[])[];
  /** The value of the annotation that asks for a rotation. */
  rotation?: string;
}

export interface RotationClock {
  /** For certificates' dates. */
  now(): number;
  /** For waits, so that the replicas' clocks need not agree. */
  monotonic(): number;
}

export type RenewalAction =
  | { kind: 'issue'; why: string; hosts: string[]; into: (issued: SignedKeyPair) => CertificateSet }
  | { kind: 'store'; why: string; certs: CertificateSet }
  | { kind: 'publish'; bundle: string[] }
  | { kind: 'wait' };

/** The step of a renewal that is under way. Times are monotonic. */
interface Step {
  /** Made from the certificates, not a resourceVersion, since others may write other fields of the same objects. */
  key: string;
  since: number;
  /** Since when the configuration has had the right bundle at every reading. */
  trustedSince?: number;
}

/** A step takes one overlap if nobody interferes. */
const STALL_OVERLAPS = 5;
/** The rest of a lifetime is the time that an operator has to notice that renewal fails. */
const RENEW_AFTER = 2 / 3;

export function union(...lists: (readonly string[])[]): string[] {
  return [...new Set(lists.flat())];
}

export function bundleOf({ current, next, retired }: CertificateSet): string[] {
  return union(
    retired,
    [current, next].flatMap((pair) => pair?.ca ?? []),
  );
}

export function whyRenew(
  { covers, notBefore, notAfter }: SignedKeyPair,
  wanted: { hosts: readonly string[]; now: number; rotation?: string; lastRotation?: string },
): string | undefined {
  if (wanted.rotation !== undefined && wanted.rotation !== wanted.lastRotation) return 'a rotation was asked for';
  if (!wanted.hosts.every(covers)) return 'a name is missing';
  return wanted.now >= notBefore + (notAfter - notBefore) * RENEW_AFTER ? 'it is due' : undefined;
}

/** Decides one replica's next write, and does no I/O. The write must be conditional on the version that was read. */
export class RenewalPlanner {
  served: SignedKeyPair | undefined;
  private bundles: ObservedState['bundles'] = [];
  /** The authorities of the last set that had a certificate. */
  private remembered: string[] = [];
  private step: Step | undefined;

  constructor(
    private readonly hosts: readonly string[],
    private readonly overlapMs: number,
    private readonly clock: RotationClock,
  ) {}

  /** Updates `served`. */
  observe({ certs, bundles }: Pick<ObservedState, 'certs' | 'bundles'>): void {
    this.bundles = bundles;
    const offered = certs.current ?? certs.next;
    if (!offered) return;
    this.remembered = bundleOf(certs);
    const { served } = this;
    const isUsable = served && this.remembered.includes(served.ca) && served.notAfter > this.clock.now();
    if (!isUsable || (certs.current && this.isTrusted(offered))) this.served = offered;
  }

  /** Call this after a failed read: the other replicas may have been cut off too, so the wait starts again. */
  restartOverlap(): void {
    this.step = undefined;
  }

  /** Call this after `observe`. */
  decide({ certs, bundles, rotation }: ObservedState): RenewalAction {
    const { current, next, retired } = certs;
    const now = this.clock.now();
    // Earlier names stay, or replicas with different flags would renew in turn without end.
    const hosts = union(this.hosts, current?.hosts ?? []);
    const issue = (why: string, into: (issued: SignedKeyPair) => CertificateSet): RenewalAction => ({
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

    const bundle = bundleOf(certs);
    const step = this.stepFor(certs);
    if (bundles.some((each) => each.join('') !== bundle.join(''))) {
      step.trustedSince = undefined;
      return { kind: 'publish', bundle };
    }
    if (!next && retired.length === 0) {
      this.step = undefined;
      const why = whyRenew(newest, { hosts: this.hosts, now, rotation, lastRotation: certs.rotation });
      return why ? issue(why, (issued) => ({ ...certs, next: issued })) : { kind: 'wait' };
    }

    step.trustedSince ??= this.clock.monotonic();
    const isOverlapOver = this.clock.monotonic() - step.trustedSince >= this.overlapMs;
    // The wait protects users of the current certificate, and an expired certificate has none.
    const hasExpired = current !== undefined && current.notAfter <= now;
    if (!isOverlapOver && !hasExpired) return { kind: 'wait' };
    if (!next) return { kind: 'store', why: 'dropped the old authority', certs: { ...certs, retired: [] } };
    const switched = { ...certs, current: next, next: undefined, retired: bundle.filter((ca) => ca !== next.ca) };
    return { kind: 'store', why: 'switched to the new certificate', certs: switched };
  }

  /** Without a Secret to agree on, a replica only adds to the bundle, and only if it is not trusted itself. */
  bundleWithoutSecret(): string[] | undefined {
    return this.served && !this.isTrusted(this.served) ? union(this.remembered, ...this.bundles) : undefined;
  }

  /** Call this after `decide`. */
  isStalled(): boolean {
    return this.step !== undefined && this.clock.monotonic() - this.step.since >= STALL_OVERLAPS * this.overlapMs;
  }

  whyNotReady(): string | undefined {
    if (!this.served) return 'there is no certificate yet';
    if (this.served.notAfter <= this.clock.now()) return 'the certificate has expired';
    if (!this.hosts.every(this.served.covers)) return 'the certificate lacks a name given by --dns-name';
    return this.isTrusted(this.served) ? undefined : 'the webhook configuration does not trust the certificate';
  }

  private isTrusted({ ca }: SignedKeyPair): boolean {
    return this.bundles.length > 0 && this.bundles.every((bundle) => bundle.includes(ca));
  }

  private stepFor({ current, next, retired }: CertificateSet): Step {
    const key = JSON.stringify([current?.cert, next?.cert, retired]);
    if (this.step?.key !== key) this.step = { key, since: this.clock.monotonic() };
    return this.step;
  }
}
