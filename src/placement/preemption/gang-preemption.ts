import type { Policy } from '../../model/policy.js';
import { nominalMemory } from '../../model/percentage.js';
import type { GpuRequest } from '../../model/request.js';
import { TiB } from '../../model/size.js';
import { withoutTenants, type Tenant } from '../cache/gpu-load.js';
import type { SchedulerCache } from '../cache/scheduler-cache.js';
import type { Gang } from '../groups/gangs.js';
import { keyOf, type PodRef, type PodView } from '../pod.js';
import { Scorer } from '../scoring/scorer.js';
import { searchGang, type Candidate, type GangCluster } from './gang-search.js';
import { hasHostRoom } from './host-room.js';
import type { Plan, Preemptor } from './plan.js';
import type { VictimRules } from './victims.js';

/** What a gang's plan needs to know of the state of preemption. */
export interface GangContext {
  cache: SchedulerCache;
  policy: Policy;
  /** How many members must run, if that is stated. */
  size?: number;
  isNominated(pod: PodRef): boolean;
  isLesserAssumed(tenant: Tenant): boolean;
  rulesFor(priority: number): VictimRules;
}

const NOBODY_LEAVES: VictimRules = {
  isLeaving: () => false,
  victimPriority: () => undefined,
  withinBudgets: () => true,
};

/** No GPU is chosen yet, so a whole GPU, or a percentage of one, is taken to be of a very large one. */
const sizeOf = (request: GpuRequest): number => request.gpus * nominalMemory(request, TiB);

/** Plans evictions after which the preemptor's whole gang fits. Returns nothing if there are none, or none are needed. */
export function planForGang(preemptor: Preemptor, gang: Gang, context: GangContext): Plan | undefined {
  const { cache, policy, size = gang.members.size } = context;

  // 1. Find the members that still need a place. The gang has the priority of the lowest of them.
  const members = [...gang.members.values()];
  const hasRoom = ({ ref, node, reading }: PodView): boolean =>
    node !== undefined || reading.kind === 'none' || !!cache.gpus.tenant(keyOf(ref)) || context.isNominated(ref);
  const waiting = members.filter(({ pod }) => !hasRoom(pod));
  const missing = size - (members.length - waiting.length);
  const priority = waiting.reduce((least, { pod }) => Math.min(least, pod.priority), preemptor.priority);
  const isMember = ({ pod }: Tenant): boolean => gang.members.has(keyOf(pod));
  const general = context.rulesFor(priority);
  const rules = {
    ...general,
    victimPriority: (each: Tenant) => (isMember(each) ? undefined : general.victimPriority(each)),
  };

  // 2. Put the largest first, while they have the most choice. A pod beyond the gang's size preempts for itself.
  const candidates = waiting
    .filter(({ pod }) => missing > 0 || keyOf(pod.ref) === keyOf(preemptor.pod))
    .flatMap(({ pod: { ref, reading, host }, nodes = preemptor.nodes }): Candidate[] =>
      reading.kind === 'request' ? [{ pod: ref, scorer: new Scorer(reading.request, policy), host, nodes }] : [],
    )
    .sort((a, b) => sizeOf(b.scorer.request) - sizeOf(a.scorer.request));

  // 3. Search. An assumed pod of another job may never be bound, so it is no reason to evict.
  const inFlight = members.flatMap(({ pod }) => {
    const tenant = cache.gpus.tenant(keyOf(pod.ref));
    return tenant && tenant.state !== 'bound' ? [{ tenant, host: pod.host }] : [];
  });
  const clusterWithout = (isLeftOut: (tenant: Tenant) => boolean, rules: VictimRules): GangCluster => ({
    rules,
    loadsOf: (node) =>
      cache.gpus.loads(node).map((load) => withoutTenants(load, (each) => !isMember(each) && isLeftOut(each))),
    hasHostRoom: (node, wanted, gone) => {
      const coming = inFlight.filter(({ tenant }) => tenant.node === node).map(({ host }) => host);
      return hasHostRoom(cache, node, [...wanted, ...coming], gone);
    },
  });
  const needed = Math.max(1, missing);
  const found = searchGang(
    candidates,
    needed,
    clusterWithout((each) => context.isLesserAssumed(each), rules),
  );
  if (!found || found.victims.length + found.leaving.length === 0) return undefined;
  if (
    searchGang(
      candidates,
      needed,
      clusterWithout(({ state }) => state === 'expected', NOBODY_LEAVES),
    )
  )
    return undefined;

  // 4. Keep room for the assumed members too, whose places would lapse while the victims terminate.
  const places = [...found.places, ...inFlight].flatMap(({ tenant: { pod, node, assignment } }) => {
    const reading = gang.members.get(keyOf(pod))?.pod.reading;
    if (reading?.kind !== 'request') return [];
    return { preemptor: { ...preemptor, pod, priority, request: reading.request }, node, uuids: assignment.uuids };
  });
  return { places, victims: found.victims, leaving: found.leaving };
}
