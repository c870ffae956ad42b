import { randomBytes } from 'node:crypto';
import type { Gpu } from '../../model/inventory.js';
import { gpuKey, type LockHandle, type LockService } from '../clients/lock-service.js';
import type { Reply } from '../../lock/events.js';
import type { FrameType } from './frames.js';

/** A registered process of libnvshare.so, as a client of the lock. */
export class NvshareClient {
  private readonly handle: LockHandle;
  private readonly stopWatching: () => void;
  /** Anti-thrashing is off. The process then runs without asking, so a turn is held in its name. */
  private runsFreely: boolean | undefined;
  private waiting = false;
  private turn: number | undefined;

  constructor(
    lock: LockService,
    tenant: string,
    private readonly send: (type: FrameType, text?: string) => void,
  ) {
    this.handle = lock.connect(tenant, {}, (reply) => this.onReply(reply));
    this.stopWatching = lock.watchSettings(({ antiThrash }) => this.setMode(antiThrash === 'off'));
  }

  /** nvshare's library reports no size, so the process counts as using all of each GPU's memory. */
  occupy(gpus: readonly Gpu[]): void {
    for (const { uuid, memoryBytes } of gpus) {
      this.handle({ type: 'report', gpu: gpuKey(uuid), usage: { managed: memoryBytes, fixed: 0, contexts: 1 } });
    }
  }

  /** A request that crossed a grant or a change of mode on the way has its answer already. */
  request(): void {
    if (this.runsFreely || this.turn !== undefined) return;
    this.waiting = true;
    this.handle({ type: 'acquire' });
  }

  release(): void {
    if (this.runsFreely) return;
    const { turn } = this;
    this.waiting = false;
    this.turn = undefined;
    if (turn !== undefined) this.handle({ type: 'release', turn });
  }

  disconnect(): void {
    this.stopWatching();
    this.handle({ type: 'disconnect' });
  }

  /** The first of these frames answers the registration, and must carry an id. Either frame makes the library forget its request. */
  private setMode(runsFreely: boolean): void {
    if (runsFreely === this.runsFreely) return;
    const id = this.runsFreely === undefined ? randomBytes(8).toString('hex') : '';
    this.runsFreely = runsFreely;
    this.send(runsFreely ? 'off' : 'on', id);
    if (runsFreely) this.handle({ type: 'acquire' });
    else this.release();
  }

  private onReply(reply: Reply): void {
    if (reply.type === 'yield' && reply.turn === this.turn && !this.runsFreely) this.send('drop');
    if (reply.type !== 'grant') return;
    if (!this.runsFreely && !this.waiting) {
      // The lock cannot take a request back. Deferred, so that it finishes telling others of this step first.
      queueMicrotask(() => this.handle({ type: 'release', turn: reply.turn }));
      return;
    }
    this.turn = reply.turn;
    this.waiting = false;
    if (!this.runsFreely) this.send('granted');
  }
}
