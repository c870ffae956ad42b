import { quote } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { sendTo } from '../clients/connection.js';
import type { Caller } from '../clients/lock-server.js';
import { ClientFault } from '../clients/wire.js';
import type { Inventory } from '../nvml/inventory.js';
import type { LockService } from '../clients/lock-service.js';
import type { LockSettings } from '../../lock/settings.js';
import type { DenialReason } from './authorization.js';
import { formatFrame, FRAME_BYTES, parseFrame, parseQuantum, type Frame } from './frames.js';
import { gpusAmong } from './gpus.js';
import { NvshareClient } from './client.js';

export interface NvshareContext {
  lock: LockService;
  inventory: Inventory;
  log: Logger;
  procRoot?: string;
}

/** libnvshare.so or nvsharectl. The library exits when it is cut off, so only frames that it never sends are faults. */
export class NvshareConnection {
  private client: NvshareClient | undefined;
  private pause: NodeJS.Timeout | undefined;

  constructor(
    private readonly caller: Caller,
    private readonly denialReason: DenialReason,
    private readonly visibleUuids: readonly string[] | undefined,
    private readonly context: NvshareContext,
  ) {}

  get isRegistered(): boolean {
    return this.client !== undefined;
  }

  serve(): void {
    this.caller.socket.on('readable', () => this.work()).on('close', () => clearTimeout(this.pause));
    this.work();
  }

  private work(): void {
    try {
      this.readFrames();
    } catch (error) {
      this.caller.socket.destroy(error as Error);
    }
  }

  /** A rate-limited frame is left unread, which keeps the socket open after nvsharectl has hung up. */
  private readFrames(): void {
    const { socket, limiter } = this.caller;
    clearTimeout(this.pause);
    while (!socket.destroyed) {
      const start = performance.now();
      const delay = limiter.delay(start);
      if (delay > 0) {
        this.pause = setTimeout(() => this.work(), delay);
        return;
      }
      const bytes = socket.read(FRAME_BYTES) as Buffer | null;
      if (!bytes) return;
      if (bytes.length < FRAME_BYTES) throw new ClientFault('hung up in the middle of a frame');
      this.answer(parseFrame(bytes));
      limiter.charge(start, performance.now());
    }
  }

  private answer({ type, text }: Frame): void {
    if (type === 'register') {
      this.register();
    } else if (type === 'request' || type === 'released') {
      if (!this.client) throw new ClientFault('used the lock before registering');
      if (type === 'request') this.client.request();
      else this.client.release();
    } else if (type === 'on' || type === 'off') {
      this.configure({ antiThrash: type });
    } else if (type === 'quantum') {
      const quantumMs = parseQuantum(text);
      if (quantumMs === undefined) this.ignore(`${quote(text)} is not a positive number of seconds`);
      else this.configure({ quantumMs });
    }
  }

  private register(): void {
    if (this.client) throw new ClientFault('registered twice');
    const { socket, tenant } = this.caller;
    const { lock, inventory } = this.context;
    const client = new NvshareClient(lock, tenant, (type, text) => sendTo(socket, formatFrame(type, text)));
    const uuids = this.visibleUuids ?? lock.assignedGpus(tenant);
    const unsubscribe = inventory.subscribe(({ gpus }) => client.occupy(gpusAmong(gpus, uuids)));
    this.client = client;
    socket.on('close', () => {
      unsubscribe();
      client.disconnect();
    });
  }

  private configure(change: Partial<LockSettings>): void {
    const cause = this.denialReason();
    if (cause) this.ignore(`${cause}; run gpubaton's nvsharectl beside the daemon`);
    else this.context.lock.configure(change);
  }

  private ignore(cause: string): void {
    const { tenant, limiter } = this.caller;
    const { lock, log } = this.context;
    if (limiter.mayLog(performance.now())) log.warn({ tenant: lock.nameOf(tenant), cause }, 'ignored nvsharectl');
  }
}
