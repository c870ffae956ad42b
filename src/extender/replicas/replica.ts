import { randomUUID } from 'node:crypto';
import { LeaderElector, SYSTEM_CLOCK } from '../../kube/leader-election/elector.js';
import { Candidate, Follower, type LeaseRole } from '../../kube/leader-election/roles.js';
import { LeaseApi } from '../../kube/leader-election/lease.js';
import type { NamespacedName } from '../../model/object-name.js';
import { messageOf } from '../../model/user-error.js';
import { checkAccess } from '../cluster/informers.js';
import { Scheduler } from '../../placement/scheduler.js';
import { beginLeaderTerm, type HeldLease, type LeaderTerm, type LeaderTermOptions } from './leader-term.js';
import { BindRefused, type SchedulerState } from '../verbs.js';

export type Leadership = { lease: NamespacedName; intervalMs?: number } & (
  { kind: 'follow'; hostname: string } | { kind: 'elect'; advertise: string; leaseSeconds?: number }
);

const STANDBY = 'this gpubaton extender is not the leader; if that lasts, look in its log for trouble with the Lease';

/** client-go's defaults. A follower only reads, and each round that it waits adds to a failover. */
const LEASE_SECONDS = 15;
const INTERVAL_MS = { elect: 2000, follow: 1000 };

function roleFor(leadership: Leadership): LeaseRole {
  if (leadership.kind === 'follow') return new Follower(leadership.hostname, SYSTEM_CLOCK);
  const { advertise, leaseSeconds = LEASE_SECONDS } = leadership;
  return new Candidate(`${advertise}_${randomUUID()}`, leaseSeconds, SYSTEM_CLOCK);
}

function standbyState({ policy }: LeaderTermOptions): SchedulerState {
  const refuse = (): Promise<never> => Promise.reject(new BindRefused(STANDBY));
  return {
    scheduler: new Scheduler({ policy }),
    backend: { isReady: () => false, whyNotReady: STANDBY, findPod: refuse, bind: refuse },
  };
}

/** One of several extenders. It takes part in leader election, and begins a leader term each time that it wins. */
export class Replica {
  private readonly role: LeaseRole;
  private readonly elector: LeaderElector;
  private readonly standby: SchedulerState;
  private current: { term: string; leaderTerm: LeaderTerm } | undefined;
  private access: 'unknown' | 'checking' | 'granted' = 'unknown';

  constructor(
    private readonly options: LeaderTermOptions,
    leadership: Leadership,
  ) {
    this.standby = standbyState(options);
    this.role = roleFor(leadership);
    this.elector = new LeaderElector({
      api: new LeaseApi(options.client, leadership.lease),
      role: this.role,
      intervalMs: leadership.intervalMs ?? INTERVAL_MS[leadership.kind],
      onRound: () => {
        this.syncTerm();
        if (this.access === 'unknown') void this.tryAccess();
      },
      log: options.log,
    });
  }

  state(): SchedulerState {
    this.syncTerm();
    return this.current?.leaderTerm ?? this.standby;
  }

  /** Whether this replica could lead, so that a rollout stops at one that lacks the permissions. */
  isReady(): boolean {
    return this.elector.hasReachedLease && this.access === 'granted';
  }

  /** Who else leads: the address that it advertises, or the hostname of its kube-scheduler. */
  leader(): string | undefined {
    return this.role.otherHolder();
  }

  async stop(): Promise<void> {
    const released = this.elector.stop();
    this.syncTerm();
    await released;
  }

  private syncTerm(): void {
    const term = this.elector.term();
    if (term === this.current?.term) return;
    if (this.current) this.options.log.info('stopped leading');
    this.current?.leaderTerm.end();
    this.current = undefined;
    if (term === undefined) return;
    this.options.log.info('started leading');
    const lease: HeldLease = {
      holds: () => this.elector.term() === term,
      confirm: (since) => this.elector.confirm(term, since),
    };
    this.current = { term, leaderTerm: beginLeaderTerm(this.options, lease) };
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
