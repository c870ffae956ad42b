import { randomUUID } from 'node:crypto';
import { LeaderElector, SYSTEM_CLOCK } from '../../kube/leader-election/elector.js';
import { Candidate, Follower, type Role } from '../../kube/leader-election/roles.js';
import { LeaseApi } from '../../kube/leader-election/lease.js';
import type { NamespacedName } from '../../model/object-name.js';
import { messageOf } from '../../model/user-error.js';
import { checkAccess } from '../cluster/informers.js';
import { Ledger } from '../../placement/scheduler-cache.js';
import { beginTenure, type Lead, type Tenure, type TenureOptions } from './leader-term.js';
import { BindRefused, type Desk } from '../verbs.js';

export type Leadership = { lease: NamespacedName; intervalMs?: number } & (
  { kind: 'follow'; hostname: string } | { kind: 'elect'; advertise: string; leaseSeconds?: number }
);

const STANDBY = 'this gpubaton extender is not the leader; if that lasts, look in its log for trouble with the Lease';

/** client-go's defaults. A follower only reads, and each round that it waits adds to a failover. */
const LEASE_SECONDS = 15;
const INTERVAL_MS = { elect: 2000, follow: 1000 };

function roleFor(leadership: Leadership): Role {
  if (leadership.kind === 'follow') return new Follower(leadership.hostname, SYSTEM_CLOCK);
  const { advertise, leaseSeconds = LEASE_SECONDS } = leadership;
  return new Candidate(`${advertise}_${randomUUID()}`, leaseSeconds, SYSTEM_CLOCK);
}

function standbyDesk({ policy }: TenureOptions): Desk {
  const refuse = (): Promise<never> => Promise.reject(new BindRefused(STANDBY));
  return {
    ledger: new Ledger(policy, () => performance.now()),
    backend: { isReady: () => false, whyNotReady: STANDBY, findPod: refuse, bind: refuse },
  };
}

/** One of several extenders. It has a tenure for each term in which it leads. */
export class Replica {
  private readonly role: Role;
  private readonly keeper: LeaderElector;
  private readonly standby: Desk;
  private current: { term: string; tenure: Tenure } | undefined;
  private access: 'unknown' | 'checking' | 'granted' = 'unknown';

  constructor(
    private readonly options: TenureOptions,
    leadership: Leadership,
  ) {
    this.standby = standbyDesk(options);
    this.role = roleFor(leadership);
    this.keeper = new LeaderElector({
      api: new LeaseApi(options.client, leadership.lease),
      role: this.role,
      intervalMs: leadership.intervalMs ?? INTERVAL_MS[leadership.kind],
      onRound: () => {
        this.keepInStep();
        if (this.access === 'unknown') void this.tryAccess();
      },
      log: options.log,
    });
  }

  desk(): Desk {
    this.keepInStep();
    return this.current?.tenure ?? this.standby;
  }

  /** Able to lead. A rollout so stops at a replica that lacks the rights to. */
  isReady(): boolean {
    return this.keeper.inTouch && this.access === 'granted';
  }

  /** Who else leads: the address that it advertises, or the hostname of its kube-scheduler. */
  leader(): string | undefined {
    return this.role.rival();
  }

  async stop(): Promise<void> {
    const released = this.keeper.stop();
    this.keepInStep();
    await released;
  }

  private keepInStep(): void {
    const term = this.keeper.term();
    if (term === this.current?.term) return;
    if (this.current) this.options.log.info('stopped leading');
    this.current?.tenure.end();
    this.current = undefined;
    if (term === undefined) return;
    this.options.log.info('started leading');
    const lead: Lead = {
      holds: () => this.keeper.term() === term,
      confirm: (since) => this.keeper.confirm(term, since),
    };
    this.current = { term, tenure: beginTenure(this.options, lead) };
  }

  private async tryAccess(): Promise<void> {
    this.access = 'checking';
    try {
      await checkAccess(this.options.client);
      this.access = 'granted';
    } catch (error) {
      this.options.log.warn({ cause: messageOf(error) }, 'cannot read the cluster; retrying');
      this.access = 'unknown';
    }
  }
}
