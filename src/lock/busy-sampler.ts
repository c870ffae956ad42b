// Holding the lock is not using the GPU. A sample asks a holder to yield: an idle process releases at once and stays
// silent, and a busy one drains or asks again. The request is granted on the spot, so the tenant's turn goes on.
import { GiB } from '../model/size.js';
import type { ClientEvent } from './events.js';
import { largestDemand } from './footprint.js';
import { ProgressMeter } from './progress-meter.js';
import { cannotYield, isRestoring, type Client, type Tenant, type Turn } from './tenant.js';
import type { Turns } from './turns.js';

export const SAMPLE_MS = 50;
/** An idle process answers within this time. */
const ANSWER_MS = 2;
/** A sampled process that stays silent for as long as a library would wait has released the lock. */
const SILENCE_MS = 80;
const PREFETCH_BYTES_PER_MS = (4 * GiB) / 1000;
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

export interface Sample {
  /** The time that the sample stands for. */
  ms: number;
  busy: readonly Tenant[];
}

/** Each interval has one sample, at a place that varies so as not to fall in step with a periodic workload. */
function sampleAfter(now: number): number {
  const timeOf = (interval: number): number => (interval + (((interval % 1e6) * GOLDEN_RATIO) % 1)) * SAMPLE_MS;
  const interval = Math.floor(now / SAMPLE_MS);
  return timeOf(interval) > now ? timeOf(interval) : timeOf(interval + 1);
}

/** A yield would cut a prefetch short, and a grant would reset the reports that check a learnt working set. */
function mustBeLeftAlone({ tenant, yielding, paging, start }: Turn, now: number): boolean {
  const prefetching = paging === 'prefetch' && now < start + largestDemand(tenant) / PREFETCH_BYTES_PER_MS;
  return yielding !== undefined || prefetching || [...tenant.footprints.values()].some(({ learnt }) => learnt);
}

/** Finds out which holders have work on the GPU, with the messages that every library knows. */
export class BusySampler {
  private readonly asked = new Map<Client, { turn: number; releasedAt?: number }>();
  private dueAt = Infinity;
  private pending: { ms: number; readAt: number } | undefined;

  constructor(private readonly turns: Turns) {}

  /** True if the event only answers a sample, so the lock must not act on it. */
  intercept(client: Client, event: ClientEvent, now: number): boolean {
    const question = this.asked.get(client);
    if (!question || question.turn !== client.turn || this.turns.held.get(client.tenant)?.yielding) return false;
    if (event.type === 'release' && event.turn === question.turn) question.releasedAt ??= now;
    else if (event.type === 'acquire') this.renew(client, now);
    else return false;
    return true;
  }

  /** False only if no process of the tenant can have work on the GPU. */
  private mayBeBusy(tenant: Tenant): boolean {
    return tenant.some((client) => {
      const question = this.asked.get(client);
      return client.turn !== undefined && !(question?.turn === client.turn && question.releasedAt !== undefined);
    });
  }

  /** Returns a sample if its answers are due. */
  read(now: number): Sample | undefined {
    const { pending } = this;
    if (!pending || now < pending.readAt) return undefined;
    this.pending = undefined;
    return { ms: pending.ms, busy: [...this.turns.held.keys()].filter((tenant) => this.mayBeBusy(tenant)) };
  }

  /** Starts a sample of these holders if one is due, and returns the next deadline. */
  watch(holders: readonly Turn[], now: number): number {
    if (holders.length > 0 && this.dueAt <= now) {
      // A late timer must not make GPU time free.
      const intervals = 1 + Math.floor((now - this.dueAt) / SAMPLE_MS);
      this.pending = { ms: (this.pending?.ms ?? 0) + intervals * SAMPLE_MS, readAt: now + ANSWER_MS };
      for (const turn of holders) if (!mustBeLeftAlone(turn, now)) this.ask(turn.tenant);
    }
    this.dueAt = holders.length > 0 ? sampleAfter(now) : Infinity;
    return Math.min(this.dueAt, this.pending?.readAt ?? Infinity);
  }

  /** Returns the releases that were held back and now count, and when the next one will. */
  takeReleases(now: number): { releases: { client: Client; turn: number }[]; deadline: number } {
    const releases = [];
    let deadline = Infinity;
    for (const [client, { turn, releasedAt = Infinity }] of this.asked) {
      const yielded = releasedAt <= now && this.turns.held.get(client.tenant)?.yielding !== undefined;
      const dueAt = yielded ? now : releasedAt + SILENCE_MS;
      if (turn !== client.turn || dueAt <= now) this.asked.delete(client);
      else deadline = Math.min(deadline, dueAt);
      if (turn === client.turn && dueAt <= now) releases.push({ client, turn });
    }
    return { releases, deadline };
  }

  private ask({ clients }: Tenant): void {
    for (const client of clients) {
      const { id, turn } = client;
      if (turn === undefined || this.asked.get(client)?.turn === turn) continue;
      if (client.waiting || isRestoring(client) || cannotYield(client)) continue;
      this.asked.set(client, { turn });
      this.turns.effects.push({ type: 'yield', client: id, turn });
    }
  }

  /** The new number tells a release that crossed this grant from one that follows it. */
  private renew(client: Client, now: number): void {
    const turn = this.turns.nextNumber();
    if (cannotYield(client)) client.committedIn = turn;
    client.turn = turn;
    client.meter = new ProgressMeter(now);
    client.openedTurn = false;
    this.turns.effects.push({ type: 'grant', client: client.id, turn });
  }
}
