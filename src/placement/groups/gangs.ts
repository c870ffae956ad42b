import { isDeepStrictEqual } from 'node:util';
import { keyOf, type PodRef, type PodView } from '../pod.js';

interface Member {
  pod: PodView;
  /** The nodes that passed kube-scheduler's own filters, if it has tried the pod. */
  nodes?: readonly string[];
}

/** The pods of one job that are of use only together. */
export interface Gang {
  /** By pod. Those that want no GPU are here too, since a stated size counts them. */
  readonly members: Map<string, Member>;
  /** When the last member was first seen. */
  grewAt: number;
  /** The most members that were bound at once. */
  mostBound: number;
  /** The last member's nodes, which the others share if theirs are the same. */
  nodes?: readonly string[];
}

function gangKeyOf({ ref, job, finished, deleteBy }: PodView): string | undefined {
  if (!job || job.elastic === true || finished || deleteBy !== undefined) return undefined;
  return `${ref.namespace} ${job.source} ${job.name}`;
}

/** The gangs that the informer has shown, without their terminating and finished pods. */
export class Gangs {
  private readonly gangs = new Map<string, Gang>();
  private readonly gangKeys = new Map<string, string>();

  constructor(private readonly now: () => number) {}

  of(pod: PodRef): Gang | undefined {
    return this.gangs.get(this.gangKeys.get(keyOf(pod)) ?? '');
  }

  observe(pod: PodView): void {
    const [key, gangKey] = [keyOf(pod.ref), gangKeyOf(pod)];
    if (this.gangKeys.get(key) !== gangKey) this.forget(pod.ref);
    if (gangKey === undefined) return;
    const gang: Gang = this.gangs.get(gangKey) ?? { members: new Map<string, Member>(), grewAt: 0, mostBound: 0 };
    const known = gang.members.get(key);
    if (!known) gang.grewAt = this.now();
    gang.members.set(key, { pod, nodes: pod.node === undefined ? known?.nodes : undefined });
    if (pod.node !== undefined && known?.pod.node === undefined && gang.members.size > gang.mostBound) {
      const bound = [...gang.members.values()].filter((member) => member.pod.node !== undefined);
      gang.mostBound = Math.max(gang.mostBound, bound.length);
    }
    this.gangs.set(gangKey, gang);
    this.gangKeys.set(key, gangKey);
  }

  filtered(pod: PodRef, nodes: readonly string[]): void {
    const gang = this.of(pod);
    const member = gang?.members.get(keyOf(pod));
    if (!gang || !member) return;
    // kube-scheduler sends the same nodes in a different order each time.
    const sorted = nodes.toSorted();
    if (!isDeepStrictEqual(gang.nodes, sorted)) gang.nodes = sorted;
    member.nodes = gang.nodes;
  }

  forget(pod: PodRef): void {
    const [key, gang] = [keyOf(pod), this.of(pod)];
    gang?.members.delete(key);
    if (gang?.members.size === 0) this.gangs.delete(this.gangKeys.get(key) ?? '');
    this.gangKeys.delete(key);
  }
}
