export interface PodEvent {
  pod: { namespace: string; name: string; uid: string };
  type: 'Normal' | 'Warning';
  reason: string;
  action: string;
  /** Called only if the Event is sent. */
  note: () => string;
}

export interface QueuedEvent extends PodEvent {
  /** Unix milliseconds. */
  at: number;
}

/** A pod gets at most one Event for each reason in this time. */
export const QUIET_MS = 10 * 60_000;
/** For each type, so that Normal Events cannot crowd out warnings. */
export const MAX_QUEUED = 500;

/** Decides which Events are sent, and in what order. It does no I/O and starts no timer. */
export class EventQueue {
  private readonly queues: Record<PodEvent['type'], QueuedEvent[]> = { Warning: [], Normal: [] };
  /** Oldest first. The rate of sending bounds its size. */
  private readonly quietUntil = new Map<string, number>();

  offer(event: PodEvent, now: number): 'queued' | 'repeated' | 'dropped' {
    for (const [key, until] of this.quietUntil) {
      if (until > now) break;
      this.quietUntil.delete(key);
    }
    const key = `${event.pod.uid}/${event.reason}`;
    if (this.quietUntil.has(key)) return 'repeated';
    const queue = this.queues[event.type];
    if (queue.length >= MAX_QUEUED) return 'dropped';
    queue.push({ ...event, at: now });
    this.quietUntil.set(key, now + QUIET_MS);
    return 'queued';
  }

  take(): QueuedEvent | undefined {
    return this.queues.Warning.shift() ?? this.queues.Normal.shift();
  }
}
