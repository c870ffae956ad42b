/** A time limit that can be paused while the user logs in. */
export class Deadline {
  private readonly controller = new AbortController();
  readonly signal: AbortSignal = this.controller.signal;
  private timer: NodeJS.Timeout | undefined;
  private startedAt = 0;
  private ended = false;

  constructor(
    private leftMs: number,
    /** Whether to pause even for a credential plugin with no terminal, whose user may be logging in with a browser. */
    readonly awaitsAnyLogin: boolean,
  ) {
    this.run();
  }

  private run(): void {
    this.startedAt = performance.now();
    if (!this.ended) this.timer = setTimeout(this.expire, this.leftMs);
  }

  readonly expire = (): void => this.controller.abort();

  async excluding<T>(work: Promise<T>): Promise<T> {
    clearTimeout(this.timer);
    this.leftMs = Math.max(0, this.leftMs - (performance.now() - this.startedAt));
    try {
      return await work;
    } finally {
      this.run();
    }
  }

  cancel(): void {
    this.ended = true;
    clearTimeout(this.timer);
  }
}
