import type { CountedPod, Gpu } from '../../model/inventory.js';
import { gpuKey, type LockService } from '../clients/lock-service.js';
import type { NodePod, PodListener } from '../cluster/pods.js';
import type { PodStatus } from '../control/api.js';
import type { ClaimRecord } from '../dra/plugin/record.js';
import { declaredBytes } from './declarations.js';
import { EMPTY_ACCOUNT, PodAccounts } from './pod-accounts.js';

export interface PodUsageSources {
  lock: Pick<LockService, 'unnamedState' | 'observe' | 'hasGpu'>;
  gpus: () => readonly Gpu[];
  counted: () => readonly CountedPod[];
}

/** What each of the node's pods declares and uses, from when the informer first shows it until it finishes. */
export class PodUsageTracker implements PodListener {
  private readonly pods = new Map<string, NodePod & { seenAt: number }>();
  private readonly accounts: PodAccounts;
  private listClaims: () => readonly ClaimRecord[] = () => [];

  constructor(private readonly sources: PodUsageSources) {
    this.accounts = new PodAccounts((gpu) => sources.lock.hasGpu(gpu));
    sources.lock.observe({ stepped: () => this.update() });
  }

  followClaims(list: () => readonly ClaimRecord[]): void {
    this.listClaims = list;
  }

  setPod(uid: string, pod: NodePod | undefined): void {
    if (!pod || pod.finished) {
      this.pods.delete(uid);
      this.accounts.close(uid);
      return;
    }
    this.accounts.open(uid);
    const now = this.update();
    this.pods.set(uid, { ...pod, seenAt: this.pods.get(uid)?.seenAt ?? now });
  }

  /** The pods that were given one of the node's GPUs, or have used one. */
  read(): PodStatus[] {
    const { gpus, counted } = this.sources;
    const now = this.update();
    const grants = { pods: [...this.pods.values()], counted: counted(), claims: this.listClaims() };
    return [...this.pods].flatMap(([uid, pod]) => {
      const accounts = this.accounts.of(uid);
      const used = gpus().flatMap((gpu) => {
        const [declared, account] = [declaredBytes(pod, gpu, grants), accounts.get(gpuKey(gpu.uuid))];
        if (declared === undefined && !account) return [];
        const { gpuMs, waitedMs, ...memory } = account ?? EMPTY_ACCOUNT;
        const times = { gpuMs: Math.round(gpuMs), waitedMs: Math.round(waitedMs) };
        return { uuid: gpu.uuid, declaredBytes: declared ?? 0, ...memory, ...times };
      });
      const [namespace = '', name = ''] = pod.name.split('/');
      return used.length === 0 ? [] : { namespace, name, observedMs: Math.round(now - pod.seenAt), gpus: used };
    });
  }

  /** Returns the lock's time. */
  private update(): number {
    const { tenants, now } = this.sources.lock.unnamedState();
    this.accounts.update(tenants, now);
    return now;
  }
}
