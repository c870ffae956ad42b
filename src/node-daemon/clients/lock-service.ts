import { usableBytes, type Gpu } from '../../model/inventory.js';
import type { Logger } from '../../system/log.js';
import { logNotices } from './notices.js';
import { podTenant, readTenantId } from './identity.js';
import { UNREPORTED_MEMORY, type MemoryAnswer, type MemoryQuery } from '../../lock/available-memory.js';
import type { ClientEvent, ClientId, Declared, EndedTurn, LockEvent, Notice, Reply } from '../../lock/events.js';
import { LockScheduler, type TenantView } from '../../lock/scheduler.js';
import { changeSettings, type LockSettings } from '../../lock/settings.js';

/** Libraries try to connect every 100 ms, so this gives those that are running several chances to resume. */
const RECOVERY_MS = 500;
/** A start that hangs must not keep waiters from the lock. */
const MAX_START_MS = 5000;
const MAX_TURNS_KEPT = 1000;
/** Clients choose the names, so they must not be able to fill the log. */
const MAX_UNKNOWN_GPUS_LOGGED = 64;

/** How a connected process speaks to the lock. */
export type LockHandle = (event: ClientEvent | { type: 'refused'; gpu: string }) => void;

export interface PodRecord {
  /** namespace/name */
  name: string;
  share: Declared | undefined;
  priority?: number;
  /** The GPUs that it was bound to. */
  uuids?: readonly string[];
}

export interface LockState {
  now: number;
  settings: LockSettings;
  tenants: (TenantView & { name: string })[];
  history: readonly (EndedTurn & { name: string })[];
}

/** Called in the lock's own path, so each must be quick and must not throw. */
export interface LockObserver {
  asked?(): void;
  granted?(waitedMs: number): void;
  ended?(turn: EndedTurn): void;
  hitLimit?(tenant: string, gpu: string): void;
  noticed?(notice: Notice): void;
  /** After each event, since any can change the lock's state. */
  stepped?(): void;
}

/** A GPU as libraries name it. */
export const gpuKey = (uuid: string): string => uuid.toLowerCase().replace(/^(gpu|mig)-/, '');

/** Reads as Unix time, but never jumps when the system's clock is set. */
const clock = (): number => performance.timeOrigin + performance.now();

/** Runs the scheduler in real time, for clients of any protocol. */
export class LockService {
  private readonly scheduler: LockScheduler;
  private readonly clients = new Map<ClientId, (reply: Reply) => void>();
  private readonly handles = new WeakMap<LockHandle, ClientId>();
  private readonly pods = new Map<string, PodRecord>();
  private readonly watchers = new Set<(settings: LockSettings) => void>();
  private readonly observers = new Set<LockObserver>();
  private readonly askedAt = new Map<ClientId, number>();
  private readonly history: (EndedTurn & { name: string })[] = [];
  private readonly unknownGpus = new Set<string>();
  private sizes: ReadonlyMap<string, number> = new Map();
  private lastClient = 0;
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  constructor(
    settings: LockSettings,
    private readonly log: Logger,
    /** Whether to agree when a library offers to evict its mapped memory. */
    readonly swapsMappedMemory = true,
  ) {
    this.scheduler = new LockScheduler({ settings, clock, recoveryMs: RECOVERY_MS, slackBytes: UNREPORTED_MEMORY });
    this.observe({ noticed: logNotices(log, (tenant) => this.nameOf(tenant)) });
  }

  connect(tenant: string, declared: Declared, send: (reply: Reply) => void, evicts = false): LockHandle {
    const client = ++this.lastClient;
    this.clients.set(client, send);
    this.dispatch({ type: 'connect', client, tenant, declared, evicts });
    const handle: LockHandle = (event) => {
      if (event.type === 'refused') {
        for (const observer of this.observers) observer.hitLimit?.(tenant, event.gpu);
        return;
      }
      if (event.type === 'acquire') this.noteRequest(client);
      if (event.type === 'disconnect') {
        this.clients.delete(client);
        this.askedAt.delete(client);
      }
      if ('gpu' in event) this.warnIfUnknown(event.gpu, tenant);
      this.dispatch({ ...event, client });
    };
    this.handles.set(handle, client);
    return handle;
  }

  /** `asker` is absent for a process that has not connected as a client. */
  queryMemory(query: Omit<MemoryQuery, 'client'>, asker: LockHandle | undefined): MemoryAnswer {
    return this.scheduler.queryMemory({ ...query, client: asker && this.handles.get(asker) });
  }

  /** Holds back grants until RECOVERY_MS after the returned function is called, as a starting daemon can be slow. */
  holdBackWhileStarting(): () => void {
    this.dispatch({ type: 'recover', ms: MAX_START_MS });
    return () => this.dispatch({ type: 'recover', ms: RECOVERY_MS });
  }

  setGpus(gpus: readonly Gpu[]): void {
    this.sizes = new Map(gpus.map((gpu) => [gpuKey(gpu.uuid), usableBytes(gpu)]));
    this.dispatch({ type: 'gpus', sizes: this.sizes });
  }

  setPod(uid: string, pod: PodRecord | undefined): void {
    const tenant = podTenant(uid);
    if (pod) this.pods.set(tenant, pod);
    else this.pods.delete(tenant);
    this.dispatch({ type: 'share', tenant, share: pod?.share, priority: pod?.priority });
  }

  configure(change: Partial<LockSettings>): LockSettings {
    const settings = changeSettings(this.scheduler.view().settings, change);
    this.log.info(settings, 'changed the settings');
    for (const watcher of this.watchers) watcher(settings);
    this.dispatch({ type: 'settings', settings });
    return settings;
  }

  /** Calls `watcher` now, and just before each change takes effect, until the returned function is called. */
  watchSettings(watcher: (settings: LockSettings) => void): () => void {
    this.watchers.add(watcher);
    watcher(this.scheduler.view().settings);
    return () => this.watchers.delete(watcher);
  }

  /** Notifies `observer` until the returned function is called. */
  observe(observer: LockObserver): () => void {
    this.observers.add(observer);
    return () => this.observers.delete(observer);
  }

  hasGpu(key: string): boolean {
    return this.sizes.has(key);
  }

  assignedGpus(tenant: string): readonly string[] | undefined {
    const uuids = this.pods.get(tenant)?.uuids;
    return uuids?.length ? uuids : undefined;
  }

  nameOf(tenant: string): string {
    const { pid } = readTenantId(tenant);
    return this.pods.get(tenant)?.name ?? (pid === undefined ? tenant.replace('/', ' ') : `pid ${pid}`);
  }

  state(): LockState {
    const { settings, tenants } = this.scheduler.view();
    const named = tenants.map((tenant) => ({ ...tenant, name: this.nameOf(tenant.id) }));
    return { now: clock(), settings, tenants: named, history: this.history };
  }

  /** Much cheaper than `state`, for observers. */
  unnamedState(): { now: number; tenants: readonly TenantView[] } {
    return { now: clock(), tenants: this.scheduler.view().tenants };
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private noteRequest(client: ClientId): void {
    if (!this.askedAt.has(client)) this.askedAt.set(client, clock());
    for (const observer of this.observers) observer.asked?.();
  }

  private noteGrant(client: ClientId): void {
    const askedAt = this.askedAt.get(client);
    if (askedAt === undefined) return;
    this.askedAt.delete(client);
    for (const observer of this.observers) observer.granted?.(clock() - askedAt);
  }

  private warnIfUnknown(gpu: string, tenant: string): void {
    if (this.sizes.has(gpu) || this.unknownGpus.has(gpu) || this.unknownGpus.size >= MAX_UNKNOWN_GPUS_LOGGED) return;
    this.unknownGpus.add(gpu);
    this.log.warn({ gpu, tenant: this.nameOf(tenant) }, 'a GPU in use is not scheduled: the daemon cannot see it');
  }

  private dispatch(event: LockEvent): void {
    if (this.stopped) return;
    const { effects, notices = [], deadline } = this.scheduler.handle(event);
    clearTimeout(this.timer);
    if (deadline !== undefined) {
      this.timer = setTimeout(() => this.dispatch({ type: 'tick' }), Math.max(Math.ceil(deadline - clock()), 1));
    }
    for (const effect of effects) {
      if (effect.type === 'ended') this.remember(effect);
      else this.clients.get(effect.client)?.(effect);
    }
    // Only now, so that no reply waits for an observer.
    for (const effect of effects) {
      if (effect.type === 'grant') this.noteGrant(effect.client);
      else if (effect.type === 'ended') for (const observer of this.observers) observer.ended?.(effect);
    }
    for (const notice of notices) for (const observer of this.observers) observer.noticed?.(notice);
    for (const observer of this.observers) observer.stepped?.();
  }

  private remember(turn: EndedTurn): void {
    const name = this.nameOf(turn.tenant);
    if (turn.why === 'revoked') this.log.warn({ tenant: name }, 'took the lock from a holder that did not answer');
    else this.log.debug({ tenant: name, why: turn.why, heldMs: Math.round(turn.end - turn.start) }, 'a turn ended');
    if (turn.gpus.length === 0) return;
    if (this.history.push({ ...turn, name }) > MAX_TURNS_KEPT) this.history.shift();
  }
}
