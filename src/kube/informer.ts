import { z } from 'zod';
import { messageOf } from '../model/user-error.js';
import { backoff, jittered, retryLoop } from '../system/retry.js';
import { hasStatus, toApiError } from './api-error.js';
import type { KubeClient } from './client.js';
import { PAGE_SIZE, pagesOf } from './list.js';
import { Store, type StoreOptions, type ObservedObject } from './store.js';

const DEFAULT_TUNING = {
  pageSize: PAGE_SIZE,
  /** The API server is asked to end each watch after this long, so a longer silence means a dead connection. */
  watchSeconds: 30,
  silenceMs: 40_000,
  firstBackoffMs: 200,
  longestBackoffMs: 5000,
};

export interface InformerOptions<T> extends StoreOptions<T> {
  client: KubeClient;
  /** The path of a collection, such as `/api/v1/pods`. */
  path: string;
  /** Selectors, such as `{ fieldSelector: 'spec.nodeName=a' }`. */
  query?: Record<string, string>;
  tuning?: Partial<typeof DEFAULT_TUNING>;
}

export interface Informer {
  /** Resolves once the handlers have seen a whole list. Never rejects: failures are retried until `stop`. */
  synced: Promise<void>;
  /** False until the first list, and from a failure until the watch is back. */
  isCurrent(): boolean;
  stop(): void;
}

const eventSchema = z.object({ type: z.string(), object: z.unknown() });
const versionedSchema = z.object({ metadata: z.object({ resourceVersion: z.string().min(1) }) });

/** A watch that ends sooner, with no event, is treated as a failure, so that it is not reopened in a tight loop. */
const SHORTEST_WATCH_MS = 500;

/** 410 means that our resourceVersion is too old, and 504 that it is ahead of a restored API server's. */
const needsNewList = (error: unknown): boolean => hasStatus(error, 410, 504);

class ListAndWatch<T> implements Informer {
  readonly synced: Promise<void>;
  private current = false;
  private readonly stopping = new AbortController();
  private readonly store: Store<T>;
  private readonly tuning: typeof DEFAULT_TUNING;
  /** Where to resume; absent when a list is due. */
  private version: string | undefined;
  /** Not the retry loop's count, since any event on a watch resets it. */
  private failures = 0;

  constructor(private readonly options: InformerOptions<T>) {
    this.store = new Store(options);
    this.tuning = { ...DEFAULT_TUNING, ...options.tuning };
    this.synced = new Promise((resolve) => void this.run(resolve));
  }

  readonly isCurrent = (): boolean => this.current;

  private run(onListed: () => void): Promise<void> {
    const { firstBackoffMs, longestBackoffMs } = this.tuning;
    const attempt = async (): Promise<void> => {
      this.version ??= await this.list();
      onListed();
      await this.watch(this.version);
      this.failures = 0;
    };
    return retryLoop(attempt, {
      signal: this.stopping.signal,
      delayMs: () => (this.failures ? jittered(backoff(firstBackoffMs, longestBackoffMs, this.failures - 1)) : 0),
      onError: (error) => this.noteFailure(error),
    });
  }

  readonly stop = (): void => {
    this.current = false;
    this.stopping.abort();
  };

  /** Nothing is reported until the last page is in: a partial list cannot show which objects were deleted. */
  private async list(): Promise<string> {
    const { signal } = this.stopping;
    const objects: ObservedObject<T>[] = [];
    const { client, path, query } = this.options;
    let version = '';
    for await (const page of pagesOf(client, path, { ...query, limit: String(this.tuning.pageSize) }, signal)) {
      version = versionedSchema.parse(page).metadata.resourceVersion;
      for (const raw of page.items ?? []) {
        const observed = this.store.read(raw);
        if (observed) objects.push(observed);
      }
    }
    signal.throwIfAborted();
    this.store.replace(objects);
    this.current = !signal.aborted;
    return version;
  }

  private async watch(resourceVersion: string): Promise<void> {
    const { watchSeconds, silenceMs } = this.tuning;
    const { signal } = this.stopping;
    signal.throwIfAborted();
    const connection = new AbortController();
    const hangUp = (): void => connection.abort();
    const silence = setTimeout(hangUp, silenceMs);
    signal.addEventListener('abort', hangUp);
    const opened = performance.now();
    try {
      const timeoutSeconds = String(watchSeconds);
      const { client, path, query } = this.options;
      const parameters = { ...query, watch: 'true', allowWatchBookmarks: 'true', resourceVersion, timeoutSeconds };
      const events = await client.stream(`${path}?${new URLSearchParams(parameters).toString()}`, connection.signal);
      this.current = !signal.aborted;
      for await (const event of events) {
        signal.throwIfAborted();
        silence.refresh();
        this.handle(event);
      }
    } catch (error) {
      throw connection.signal.aborted ? new Error(`the connection was silent for ${silenceMs / 1000} s`) : error;
    } finally {
      clearTimeout(silence);
      signal.removeEventListener('abort', hangUp);
    }
    if (this.version === resourceVersion && performance.now() - opened < SHORTEST_WATCH_MS) {
      throw new Error('the API server ended the watch at once');
    }
  }

  private handle(event: unknown): void {
    const { type, object } = eventSchema.parse(event);
    if (type === 'ERROR') {
      // A watch that resumed from the same version would meet the same error, so list again.
      this.version = undefined;
      throw toApiError(object);
    }
    if (type === 'ADDED' || type === 'MODIFIED') this.store.upsert(object);
    if (type === 'DELETED') this.store.delete(object);
    this.version = versionedSchema.safeParse(object).data?.metadata.resourceVersion ?? this.version;
    this.failures = 0;
  }

  private noteFailure(error: unknown): void {
    this.failures++;
    this.current = false;
    if (needsNewList(error)) this.version = undefined;
    this.options.log.warn({ path: this.options.path, cause: messageOf(error) }, 'cannot list or watch; retrying');
  }
}

/** Lists and then watches a collection, and calls the handlers for each change. It retries every failure until stopped. */
export function startInformer<T>(options: InformerOptions<T>): Informer {
  return new ListAndWatch(options);
}
