import { isUnresolvable, type Scorer } from '../scoring/scorer.js';
import { loadOf, type GpuLoad, type Tenant } from '../cache/gpu-load.js';

export interface VictimRules {
  /** Whether the tenant will give up its room without being evicted. */
  isLeaving(tenant: Tenant): boolean;
  /** Returns nothing unless the tenant may be evicted for the preemptor. */
  victimPriority(tenant: Tenant): number | undefined;
  /** Whether disruption budgets let all of these go. */
  withinBudgets(victims: readonly Tenant[]): boolean;
}

interface EvictionPlan {
  node: string;
  uuids: string[];
  victims: Tenant[];
  /** Those on the same GPUs that leave anyway. */
  leaving: Tenant[];
}

/** These bound the time for which a search keeps kube-scheduler's calls waiting. */
const MAX_TRIALS = 4096;
const MAX_PLANS = 100;

function* subsets<T>(items: readonly T[], size: number, below = items.length): Generator<T[]> {
  if (size === 0) yield [];
  // By their last member, so that no subset with a later item comes before one without.
  else
    for (let last = size - 1; last < below; last++) {
      for (const rest of subsets(items, size - 1, last)) yield [...rest, items[last] as T];
    }
}

class Search {
  private trials = 0;

  constructor(
    private readonly scorer: Scorer,
    private readonly rules: VictimRules,
  ) {}

  /** For sorting, best first: the fewest victims, then the lowest top priority, then the lowest sum. */
  readonly compare = (a: readonly Tenant[], b: readonly Tenant[]): number => {
    if (a.length !== b.length || a.length === 0) return a.length - b.length;
    const [first, second] = [a.map(this.priorityOf), b.map(this.priorityOf)];
    const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
    return Math.max(...first) - Math.max(...second) || sum(first) - sum(second);
  };

  /** Takes one GPU after another, each time the cheapest. A victim with several GPUs frees them all. */
  onNode(node: string, loads: readonly GpuLoad[], limit: number): EvictionPlan | undefined {
    const chosen: GpuLoad[] = [];
    let victims: Tenant[] = [];
    while (chosen.length < this.scorer.request.gpus) {
      let best: { load: GpuLoad; victims: Tenant[] } | undefined;
      for (const load of loads.filter((each) => !chosen.includes(each))) {
        const found = this.onGpu(load, victims, best?.victims.length ?? limit);
        if (found && (!best || this.compare(found, best.victims) < 0)) best = { load, victims: found };
      }
      if (!best) return undefined;
      chosen.push(best.load);
      victims = best.victims;
    }
    const fitsOnAll = (gone: Tenant[]): boolean => chosen.every((load) => this.fits(load, gone));
    // Risk is an average, so a later victim's leaving can raise it on an earlier GPU.
    if (!fitsOnAll(victims)) return undefined;
    const leaving = new Set(chosen.flatMap(({ tenants }) => tenants.filter((each) => this.rules.isLeaving(each))));
    const uuids = chosen.map(({ gpu }) => gpu.uuid);
    return { node, uuids, victims: this.reprieve(victims, fitsOnAll), leaving: [...leaving] };
  }

  private readonly priorityOf = (tenant: Tenant): number => this.rules.victimPriority(tenant) ?? Infinity;

  private fits({ gpu, tenants }: GpuLoad, gone: readonly Tenant[]): boolean {
    const staying = tenants.filter((tenant) => !gone.includes(tenant) && !this.rules.isLeaving(tenant));
    return !this.scorer.evaluate(loadOf(gpu, staying)).unfit;
  }

  /** Reprieves every victim that is not needed, the highest priority first. */
  private reprieve(victims: Tenant[], suffices: (gone: Tenant[]) => boolean): Tenant[] {
    let needed = victims;
    for (const victim of victims.toSorted((a, b) => this.priorityOf(b) - this.priorityOf(a))) {
      const others = needed.filter((each) => each !== victim);
      if (suffices(others)) needed = others;
    }
    return needed;
  }

  /** Returns `already` with the fewest further victims, if those are at most `limit` in all. */
  private onGpu(load: GpuLoad, already: Tenant[], limit: number): Tenant[] | undefined {
    const { rules } = this;
    const candidates = load.tenants
      .filter((each) => !already.includes(each) && !rules.isLeaving(each) && this.priorityOf(each) < Infinity)
      .filter((each) => rules.withinBudgets([...already, each]))
      .sort((a, b) => this.priorityOf(a) - this.priorityOf(b));
    if (candidates.length === 0 && !load.tenants.some((each) => already.includes(each) || rules.isLeaving(each))) {
      return this.scorer.evaluate(load).unfit ? undefined : already;
    }
    if (this.fits(load, already)) return already;
    if (!this.fits(load, [...already, ...candidates])) return undefined;

    for (let size = 1; size <= Math.min(candidates.length, limit - already.length); size++) {
      for (const subset of subsets(candidates, size)) {
        if (++this.trials > MAX_TRIALS) {
          const found = [...already, ...this.reprieve(candidates, (gone) => this.fits(load, [...already, ...gone]))];
          return found.length <= limit && rules.withinBudgets(found) ? found : undefined;
        }
        const victims = [...already, ...subset];
        if (this.fits(load, victims) && rules.withinBudgets(victims)) return victims;
      }
    }
    return undefined;
  }
}

/** The cheapest way to make the scorer's pod fit on one of these nodes. Nothing if no eviction would. */
export function planEvictions(
  scorer: Scorer,
  nodes: readonly string[],
  loadsOf: (node: string) => readonly GpuLoad[],
  rules: VictimRules,
): EvictionPlan | undefined {
  const search = new Search(scorer, rules);
  // Nodes that are freeing room come first, or the bound on plans could hide one that needs no victim.
  const isFreeing = (node: string): boolean =>
    loadsOf(node).some(({ tenants }) => tenants.some((tenant) => rules.isLeaving(tenant)));
  const freeing = new Set(nodes.filter(isFreeing));
  let best: EvictionPlan | undefined;
  let plans = 0;
  for (const node of new Set([...freeing, ...nodes.toSorted()])) {
    const usable = loadsOf(node).filter(({ gpu }) => !isUnresolvable(scorer.evaluate(loadOf(gpu, [])).unfit));
    const plan = search.onNode(node, usable, best?.victims.length ?? Infinity);
    if (!plan) continue;
    if (!best || search.compare(plan.victims, best.victims) < 0) best = plan;
    if (best.victims.length === 0 || (++plans >= MAX_PLANS && !freeing.has(node))) break;
  }
  return best;
}
