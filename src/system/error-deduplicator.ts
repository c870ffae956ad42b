import { messageOf } from '../model/user-error.js';

/** Keeps retried work from flooding the log: an error is reported again only if its message changes, or after `clear`. */
export class ErrorDeduplicator {
  private cause: string | undefined;

  constructor(private readonly report: (cause: string) => void) {}

  note(error: unknown): void {
    const cause = messageOf(error);
    if (cause !== this.cause) this.report(cause);
    this.cause = cause;
  }

  clear(): void {
    this.cause = undefined;
  }
}
