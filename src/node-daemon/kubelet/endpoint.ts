import { isDeepStrictEqual } from 'node:util';
import { status, type handleUnaryCall, type ServerWritableStream } from '@grpc/grpc-js';
import { messageOf, quote } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import type { ContainerNeeds } from '../containers/needs.js';
import { createGrpcServer, listenAt, shutDown } from './grpc-server.js';
import { DEVICE_PLUGIN_SERVICE } from './protocol.js';
import type { PreferenceRequest, Device, Resource } from './resource.js';

type Watcher = ServerWritableStream<unknown, { devices: { id: string; health: string }[] }>;

/** One resource, served on one socket. */
export class Endpoint {
  private readonly abandoning = new AbortController();
  private readonly server = createGrpcServer();
  private readonly watchers = new Set<Watcher>();
  private readonly unsubscribe: () => void;
  private devices: Device[] = [];

  constructor(
    private readonly resource: Resource,
    private readonly log: Logger,
  ) {
    this.unsubscribe = resource.subscribe((devices) => this.announce(devices));
    this.server.addService(DEVICE_PLUGIN_SERVICE, {
      GetDevicePluginOptions: ((_, reply) => reply(null, this.options)) satisfies handleUnaryCall<unknown, unknown>,
      ListAndWatch: (watcher: Watcher) => this.addWatcher(watcher),
      GetPreferredAllocation: this.forEachContainer((choice: PreferenceRequest) => ({
        ids: resource.prefer?.(choice) ?? [],
      })),
      Allocate: this.forEachContainer(({ ids }: { ids: string[] }) => this.allocate(ids)),
    });
  }

  get options(): { hasPreference: boolean } {
    return { hasPreference: this.resource.prefer !== undefined };
  }

  get isWatched(): boolean {
    return this.watchers.size > 0;
  }

  /** Aborted when the last kubelet that asked for the devices hangs up. */
  get abandoned(): AbortSignal {
    return this.abandoning.signal;
  }

  async listen(path: string): Promise<void> {
    await listenAt(this.server, path);
  }

  /** Takes the devices out of the node's capacity now. After a mere `close`, the kubelet counts them for minutes. */
  withdraw(): void {
    this.unsubscribe();
    this.announce([]);
  }

  /** Lets calls under way finish, for a bounded time, and removes the socket. */
  async close(): Promise<void> {
    this.unsubscribe();
    for (const watcher of this.watchers) watcher.end();
    this.watchers.clear();
    await shutDown(this.server);
  }

  private announce(devices: Device[]): void {
    // The kubelet writes a checkpoint to disk for every list.
    if (isDeepStrictEqual(devices, this.devices)) return;
    this.devices = devices;
    for (const watcher of this.watchers) this.sendDevices(watcher);
  }

  private sendDevices(watcher: Watcher): void {
    watcher.write({
      devices: this.devices.map(({ id, healthy }) => ({ id, health: healthy ? 'Healthy' : 'Unhealthy' })),
    });
  }

  private addWatcher(watcher: Watcher): void {
    this.watchers.add(watcher);
    watcher.on('cancelled', () => {
      this.watchers.delete(watcher);
      if (!this.isWatched) this.abandoning.abort();
    });
    this.sendDevices(watcher);
  }

  private async allocate(ids: string[]): Promise<ContainerNeeds> {
    const unknown = ids.find((id) => !this.devices.some((device) => device.id === id));
    if (unknown !== undefined) throw new Error(`this node has no ${this.resource.name} named ${quote(unknown)}`);
    return this.resource.allocate(ids);
  }

  private forEachContainer<Question>(
    answer: (question: Question) => unknown,
  ): handleUnaryCall<{ containers: Question[] }, unknown> {
    return ({ request }, reply) => {
      Promise.all(request.containers.map((question) => Promise.resolve(question).then(answer))).then(
        (containers) => reply(null, { containers }),
        (error: unknown) => {
          this.log.error({ cause: messageOf(error) }, 'refused a container');
          reply({ code: status.FAILED_PRECONDITION, details: messageOf(error) });
        },
      );
    };
  }
}
