import { CONTEXT_MEMORY, usableBytes, type Gpu } from '../../../model/inventory.js';
import { formatSize, MiB } from '../../../model/size.js';
import { quote, UserError } from '../../../model/user-error.js';
import type { UnswappableGpus } from '../slices/publisher.js';
import type { ClaimRecord, PreparedDevice } from './record.js';

type ClaimShare = NonNullable<PreparedDevice['share']>;

const isUnswappable = ({ swap }: ClaimShare): boolean => swap === false;

/** Throws unless the GPU holds all unswappable memory and contexts, and the working set of any one share that swaps. */
function checkRoom(gpu: Gpu, request: string, share: ClaimShare, others: readonly ClaimShare[]): void {
  if (others.length === 0 || ![share, ...others].some(isUnswappable)) return;
  const unswappable = others.filter(isUnswappable).reduce((sum, { memory }) => sum + memory, 0);
  const largest = Math.max(0, ...others.map((other) => (isUnswappable(other) ? 0 : other.workingSet)));
  const left = usableBytes(gpu) - unswappable - (others.length + 1) * CONTEXT_MEMORY;
  const room = isUnswappable(share) ? left - largest : left < largest ? 0 : left;
  if (share.workingSet <= room) return;
  const [need, beside, setting] = isUnswappable(share)
    ? [`${formatSize(share.memory)} without swap`, 'what other claims need', 'capacity.requests.memory']
    : [`a working set of ${formatSize(share.workingSet)}`, "other claims' unswappable memory", 'workingSet'];
  const lower = room >= MiB ? `lower its ${setting} to ${Math.floor(room / MiB)}Mi, ` : '';
  throw new UserError(
    `request ${quote(request)}: ${need} and a CUDA context do not fit on ${gpu.uuid} beside ${beside}; ` +
      `${lower}wait for those claims to end, or select another GPU`,
  );
}

/** The shares of the claims that are prepared or being prepared. The scheduler cannot tell which of them swap. */
export class ClaimAdmission implements UnswappableGpus {
  private readonly claims: Map<string, readonly PreparedDevice[]>;
  private readonly listeners = new Set<() => void>();

  constructor(prepared: readonly ClaimRecord[]) {
    this.claims = new Map(prepared.map(({ uid, devices }) => [uid, devices]));
  }

  has(uuid: string): boolean {
    return [...this.claims.values()].flat().some((device) => device.uuid === uuid && device.share?.swap === false);
  }

  subscribe(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Checks and counts in one step, so that claims that are prepared at the same time cannot take the same room. */
  admit(uid: string, devices: readonly PreparedDevice[], gpus: readonly Gpu[]): void {
    const present = [...this.claims].flatMap(([other, theirs]) => (other === uid ? [] : theirs));
    for (const device of devices) {
      const gpu = gpus.find(({ uuid }) => uuid === device.uuid);
      const others = present.flatMap(({ uuid, share }) => (uuid === device.uuid && share) || []);
      if (gpu && device.share) checkRoom(gpu, device.request, device.share, others);
      present.push(device);
    }
    this.set(uid, devices);
  }

  set(uid: string, devices: readonly PreparedDevice[] | undefined): void {
    if (this.claims.get(uid) === devices) return;
    const changed = [...(this.claims.get(uid) ?? []), ...(devices ?? [])];
    if (devices) this.claims.set(uid, devices);
    else this.claims.delete(uid);
    if (changed.some(({ share }) => share?.swap === false)) this.listeners.forEach((listener) => listener());
  }
}
