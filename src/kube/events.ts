import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { fullName } from '../model/names.js';
import { messageOf } from '../model/user-error.js';
import type { Logger } from '../system/log.js';
import type { Metrics } from '../system/metrics.js';
import { pause } from '../system/pause.js';
import { RateLimiter } from '../system/rate-limiter.js';
import type { KubeClient } from './client.js';
import { EventQueue, type PodEvent, type QueuedEvent } from './event-queue.js';
import { microTime } from './micro-time.js';

export interface RecorderOptions {
  client: KubeClient;
  component: 'extender' | 'daemon';
  /** By default the host's name. */
  instance?: string;
  log: Logger;
  metrics?: Metrics;
}

const RESULTS = ['sent', 'failed', 'repeated', 'dropped'] as const;
/** The pause before each request. Only one is under way, so Events take at most one connection and five writes a second. */
const PAUSE_MS = 200;
const TIMEOUT_MS = 5000;
const WARNING_INTERVAL_MS = 10 * 60_000;
/** The API server's limits. */
const MAX_NOTE_BYTES = 1024;
const MAX_INSTANCE_BYTES = 128;

/** Truncates without splitting a character. */
const clip = (text: string, bytes: number): string =>
  text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(bytes)).read);

function bodyOf({ pod, type, reason, action, note, at }: QueuedEvent, options: RecorderOptions): object {
  const { namespace, name, uid } = pod;
  const stem = name.slice(0, 200).replace(/[.-]+$/, '');
  return {
    apiVersion: 'events.k8s.io/v1',
    kind: 'Event',
    metadata: { namespace, name: `${stem}.${randomBytes(8).toString('hex')}` },
    regarding: { apiVersion: 'v1', kind: 'Pod', namespace, name, uid },
    eventTime: microTime(new Date(at)),
    reportingController: `gpubaton.io/${options.component}`,
    reportingInstance: clip(options.instance ?? hostname(), MAX_INSTANCE_BYTES),
    ...{ type, reason, action, note: clip(note(), MAX_NOTE_BYTES) },
  };
}

/** Records Events for pods, in the background and at best effort: one that fails is not sent again. */
export class EventRecorder {
  private readonly queue = new EventQueue();
  private readonly stopping = new AbortController();
  private readonly count: ((result: (typeof RESULTS)[number]) => void) | undefined;
  private isSending = false;
  private readonly warnings = RateLimiter.oncePer(WARNING_INTERVAL_MS);

  constructor(private readonly options: RecorderOptions) {
    this.count = options.metrics?.counter(
      'events_total',
      'Events for pods, by what became of them.',
      'result',
      RESULTS,
    );
  }

  /** Returns at once, and never throws. */
  record(event: PodEvent): void {
    const outcome = this.queue.offer(event, Date.now());
    if (outcome !== 'queued') this.count?.(outcome);
    else if (!this.isSending) void this.sendAll();
  }

  stop(): void {
    this.stopping.abort();
  }

  private async sendAll(): Promise<void> {
    const { signal } = this.stopping;
    this.isSending = true;
    for (;;) {
      await pause(PAUSE_MS, signal);
      const event = signal.aborted ? undefined : this.queue.take();
      if (!event) break;
      await this.send(event, signal);
    }
    this.isSending = false;
  }

  private async send(event: QueuedEvent, signal: AbortSignal): Promise<void> {
    const { client, log } = this.options;
    try {
      const path = `/apis/events.k8s.io/v1/namespaces/${encodeURIComponent(event.pod.namespace)}/events`;
      await client.request('POST', path, { body: bodyOf(event, this.options), signal, timeoutMs: TIMEOUT_MS });
      this.count?.('sent');
    } catch (error) {
      this.count?.('failed');
      if (signal.aborted || !this.warnings.take(performance.now())) return;
      log.warn({ pod: fullName(event.pod), cause: messageOf(error) }, 'could not record an Event');
    }
  }
}
