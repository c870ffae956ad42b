import { fullName } from '../../../model/names.js';
import { messageOf, quote, UserError } from '../../../model/user-error.js';
import type { NodeContext } from '../../cluster/pods.js';
import { checkRoute, routedGpus } from '../../containers/gpu-route.js';
import type { Inventory } from '../../nvml/inventory.js';
import { ClaimAdmission } from './admission.js';
import type { Checkpoint } from './checkpoint.js';
import { readAllocation } from './claim.js';
import { isPlanFor, planDevices } from './plan.js';
import type { ClaimRef } from './protocol.js';
import { CLAIM_UID, RECORD_VERSION, type ClaimRecord } from './record.js';
import { chooseRoute, type RouteOptions } from './route.js';

export interface PreparerOptions extends RouteOptions {
  checkpoint: Checkpoint;
  inventory: Inventory;
  cluster: NodeContext;
  /** Puts the installed library back if it has been damaged. A rejection refuses the claim. */
  beforeMount: () => Promise<void>;
  /** Called once for each allocation. */
  onPrepared?: () => void;
}

/** Prepares and unprepares claims, any number of times. Work on one claim waits for no other. */
export class Preparer {
  readonly admission: ClaimAdmission;
  private readonly underWay = new Map<string, Promise<unknown>>();
  private readonly stopping = new AbortController();

  constructor(private readonly options: PreparerOptions) {
    this.admission = new ClaimAdmission(options.checkpoint.all);
  }

  prepare(claim: ClaimRef): Promise<ClaimRecord> {
    const { checkpoint, inventory, cluster, beforeMount } = this.options;
    const { uid, namespace, name } = claim;
    return this.serialize(uid, async () => {
      const allocation = await readAllocation(cluster.client, claim, this.stopping.signal);
      if (!allocation) throw new UserError('it has been deleted, replaced or released; recreate the pod');
      // A restarted kubelet asks again for running pods, which must succeed even if their GPU has since failed.
      const known = checkpoint.get(uid);
      const isKnown = known !== undefined && isPlanFor(known.devices, allocation);
      const devices = isKnown ? known.devices : planDevices(allocation, cluster.nodeName, inventory.current.gpus);
      const uuids = devices.map(({ uuid }) => uuid);
      if (!isKnown) checkRoute(routedGpus(uuids, inventory.current.gpus), this.options.gpuBy);
      if (!isKnown) this.admission.admit(uid, devices, inventory.current.gpus);
      const route = isKnown ? known : await chooseRoute(claim, this.options, cluster, this.stopping.signal);
      const record: ClaimRecord = { ...route, version: RECORD_VERSION, uid, namespace, name, devices };
      await beforeMount();
      await checkpoint.save(record);
      if (!isKnown) {
        cluster.log.info({ claim: fullName(claim), devices }, 'prepared a claim');
        this.options.onPrepared?.();
      }
      return record;
    });
  }

  /** Needs no API server, so that pods can end while it is away. */
  unprepare(claim: ClaimRef): Promise<void> {
    return this.serialize(claim.uid, () => this.forget(claim));
  }

  /** For claims that a kubelet will never unprepare, as after it has lost its own state. */
  async sweep(): Promise<void> {
    const { checkpoint, cluster } = this.options;
    for (const record of checkpoint.all) {
      await this.serialize(record.uid, async () => {
        if (!(await readAllocation(cluster.client, record, this.stopping.signal))) await this.forget(record);
      }).catch((error: unknown) => {
        cluster.log.debug({ claim: fullName(record), cause: messageOf(error) }, 'could not check a claim');
      });
    }
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.allSettled(this.underWay.values());
  }

  private async forget(claim: ClaimRef): Promise<void> {
    const { checkpoint, cluster } = this.options;
    const wasKnown = checkpoint.get(claim.uid) !== undefined;
    await checkpoint.remove(claim.uid);
    if (wasKnown) cluster.log.info({ claim: fullName(claim) }, 'unprepared a claim');
  }

  private async serialize<T>(uid: string, work: () => Promise<T>): Promise<T> {
    if (!CLAIM_UID.test(uid)) throw new UserError(`${quote(uid)} is not a UID`);
    // Whatever came of the work, the claim then counts as the checkpoint has it.
    const run = (): Promise<T> =>
      work().finally(() => this.admission.set(uid, this.options.checkpoint.get(uid)?.devices));
    const result = (this.underWay.get(uid) ?? Promise.resolve()).then(run, run);
    this.underWay.set(uid, result);
    try {
      return await result;
    } finally {
      if (this.underWay.get(uid) === result) this.underWay.delete(uid);
    }
  }
}
