import { isDeepStrictEqual } from 'node:util';
import { holderName, termOf, type Lease, type LeaseSpec } from './lease.js';
import { microTime } from '../micro-time.js';

/** A process's part in leader election. It does no I/O, and never compares the Lease's times with its own clock. */
export interface LeaseRole {
  /** Takes the answer to a request sent at `sentAt`. Returns what to write over it, if anything. */
  read(lease: Lease | undefined, sentAt: number): LeaseSpec | undefined;
  wrote?(lease: Lease, sentAt: number): void;
  /** What to write over the Lease when stopping, if anything. */
  resign?(lease: Lease | undefined): LeaseSpec | undefined;
  /** The term in which this process leads right now. */
  term(): string | undefined;
  /** The name of another holder, as last seen. */
  otherHolder(): string | undefined;
}

export interface LeaseClock {
  /** Monotonic milliseconds. */
  now(): number;
  /** Written in the Lease, for people to read. */
  date(): Date;
}

/** A leader stops after this share of the Lease's duration without a renewal: client-go's 10 s of 15. */
const LEADING_SHARE = 2 / 3;

const durationMs = ({ spec }: Lease): number => (spec.leaseDurationSeconds ?? 0) * 1000;

/** Competes for the Lease. */
export class Candidate implements LeaseRole {
  /** Kept after the Lease is deleted, since its holder may not know of the deletion yet. */
  private seen: { lease: Lease; since: number } | undefined;
  private leading: { term: string; until: number } | undefined;

  constructor(
    private readonly identity: string,
    private readonly leaseSeconds: number,
    private readonly clock: LeaseClock,
  ) {}

  read(lease: Lease | undefined): LeaseSpec | undefined {
    if (lease && !isDeepStrictEqual(lease.spec, this.seen?.lease.spec)) this.seen = { lease, since: this.clock.now() };
    if (!lease || termOf(lease) !== this.leading?.term) this.leading = undefined;
    if (this.seen && this.isHeldByOther(this.seen.lease)) {
      if (this.clock.now() < this.seen.since + durationMs(this.seen.lease)) return undefined;
    }

    const renewTime = microTime(this.clock.date());
    const renewed = { ...lease?.spec, leaseDurationSeconds: this.leaseSeconds, renewTime };
    if (renewed.holderIdentity === this.identity) return renewed;
    const leaseTransitions = lease ? (lease.spec.leaseTransitions ?? 0) + 1 : 0;
    return { ...renewed, holderIdentity: this.identity, acquireTime: renewTime, leaseTransitions };
  }

  /** Counts from the sending, since another candidate may have seen the write long before the answer came. */
  wrote(lease: Lease, sentAt: number): void {
    this.seen = { lease, since: sentAt };
    this.leading = { term: termOf(lease), until: sentAt + durationMs(lease) * LEADING_SHARE };
  }

  resign(lease: Lease | undefined): LeaseSpec | undefined {
    if (lease?.spec.holderIdentity !== this.identity) return undefined;
    return { ...lease.spec, holderIdentity: '', leaseDurationSeconds: 1 };
  }

  term(): string | undefined {
    return this.leading && this.clock.now() < this.leading.until ? this.leading.term : undefined;
  }

  otherHolder(): string | undefined {
    return this.seen && this.isHeldByOther(this.seen.lease) ? holderName(this.seen.lease) : undefined;
  }

  private isHeldByOther({ spec: { holderIdentity } }: Lease): boolean {
    return Boolean(holderIdentity) && holderIdentity !== this.identity;
  }
}

/** Leads while the kube-scheduler with the same hostname holds the Lease and is seen to renew it. */
export class Follower implements LeaseRole {
  private last: { lease: Lease | undefined; sentAt: number } | undefined;
  private freshUntil = -Infinity;

  constructor(
    private readonly hostname: string,
    private readonly clock: Pick<LeaseClock, 'now'>,
  ) {}

  read(lease: Lease | undefined, sentAt: number): undefined {
    // A renewal is only known to have come after the previous read, so the first read proves nothing.
    if (lease && this.last && !isDeepStrictEqual(lease.spec, this.last.lease?.spec)) {
      this.freshUntil = this.last.sentAt + durationMs(lease) * LEADING_SHARE;
    }
    this.last = { lease, sentAt };
  }

  term(): string | undefined {
    const lease = this.last?.lease;
    const leads = lease && holderName(lease) === this.hostname && this.clock.now() < this.freshUntil;
    return leads ? termOf(lease) : undefined;
  }

  otherHolder(): string | undefined {
    const name = holderName(this.last?.lease);
    return name === this.hostname ? undefined : name;
  }
}
