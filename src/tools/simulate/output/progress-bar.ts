import type { Progress } from '../progress.js';

const WIDTH = 30;
const ERASE_LINE = '\r\x1b[K';

interface Terminal {
  isTTY?: boolean;
  write(text: string): unknown;
}

/** One line that redraws itself. It writes nothing unless the stream is a terminal. */
export class ProgressBar {
  private shown = '';

  constructor(private readonly terminal: Terminal) {}

  stage(label: string): Progress {
    return (done) => {
      if (!this.terminal.isTTY) return;
      const percent = Math.floor(done * 100);
      this.draw(`${label} [${'#'.repeat((percent * WIDTH) / 100).padEnd(WIDTH, '.')}] ${percent}%`);
    };
  }

  clear(): void {
    this.draw('');
  }

  private draw(line: string): void {
    if (line !== this.shown) this.terminal.write(ERASE_LINE + line);
    this.shown = line;
  }
}
