import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Logger } from '../../system/log.js';
import { pause } from '../../system/pause.js';
import { backoff, retryLoop } from '../../system/retry.js';
import { isServed } from '../sockets/listen.js';
import { Endpoint } from './endpoint.js';
import { newPluginSocket, removeDeadSockets } from './plugin-sockets.js';
import { register } from './protocol.js';
import type { Resource } from './resource.js';

/** Short, because the kubelet fails a pod that arrives while no plugin is registered. */
const POLL_MS = 100;
const SOCKET_CHECK_MS = 1000;
const MAX_PAUSE_MS = 5000;
const FIRST_WATCH_TIMEOUT_MS = 10_000;

/** Keeps one resource registered with whichever kubelet is running, until stopped. */
export class DevicePlugin {
  private readonly stopping = new AbortController();
  private readonly kubeletSocket: string;
  private readonly running: Promise<void>;
  private endpoint?: Endpoint;

  constructor(
    private readonly directory: string,
    private readonly resource: Resource,
    private readonly log: Logger,
  ) {
    this.kubeletSocket = join(directory, 'kubelet.sock');
    const attempt = async (): Promise<void> => {
      if (await this.waitForKubelet()) await this.serveKubelet();
    };
    this.running = retryLoop(attempt, {
      signal: this.stopping.signal,
      delayMs: (failures) => backoff(POLL_MS, MAX_PAUSE_MS, failures),
      onNewError: (cause) => log.warn({ cause }, 'cannot register with the kubelet; retrying'),
    });
  }

  get isRegistered(): boolean {
    return this.endpoint?.isWatched ?? false;
  }

  async stop({ withdraw = false } = {}): Promise<void> {
    if (withdraw) this.endpoint?.withdraw();
    this.stopping.abort();
    await this.running;
  }

  /** A kubelet deletes every socket in the directory before it listens, so ours must come after. */
  private async waitForKubelet(): Promise<boolean> {
    if (await isServed(this.kubeletSocket)) return true;
    this.log.info({ socket: this.kubeletSocket }, 'waiting for the kubelet');
    while (await pause(POLL_MS, this.stopping.signal)) if (await isServed(this.kubeletSocket)) return true;
    return false;
  }

  /** Resolves when the kubelet has disconnected. It never dials a plugin twice, even if it has not restarted. */
  private async serveKubelet(): Promise<void> {
    await removeDeadSockets(this.directory);
    const path = newPluginSocket(this.directory);
    const endpoint = (this.endpoint = new Endpoint(this.resource, this.log));
    try {
      await endpoint.listen(path);
      const request = { socketName: basename(path), resource: this.resource.name, options: endpoint.options };
      await register(this.kubeletSocket, request, this.stopping.signal);
      this.log.info({ socket: path }, 'registered with the kubelet');
      const deadline = performance.now() + FIRST_WATCH_TIMEOUT_MS;
      const over = AbortSignal.any([this.stopping.signal, endpoint.abandoned]);
      while ((await pause(endpoint.isWatched ? SOCKET_CHECK_MS : POLL_MS, over)) && existsSync(path)) {
        if (endpoint.isWatched) continue;
        if (performance.now() > deadline) throw new Error('the kubelet did not ask for the devices');
      }
    } finally {
      await endpoint.close();
    }
  }
}
