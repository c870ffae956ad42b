import { setTimeout as sleep } from 'node:timers/promises';
import { UserError } from '../../model/user-error.js';
import { stopSignal } from '../../system/stop-signal.js';
import { printable } from '../../model/printable.js';

// These enter and leave the alternate screen, with no cursor and no line wrapping.
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE = '\x1b[?7h\x1b[?25h\x1b[?1049l';
const [HOME, CLEAR_LINE, CLEAR_BELOW] = ['\x1b[H', '\x1b[2K', '\x1b[J'];
const CTRL_C = '\x03';
const DEFAULT_ROWS = 24;

/** The lines that fit in `rows`, from `offset` on, above one that says where the reader is. */
export function windowOn(text: string, rows: number, offset: number): { lines: string[]; offset: number } {
  const all = text.trimEnd().split('\n');
  const room = Math.max(1, rows - 1);
  const first = Math.max(0, Math.min(offset, all.length - room));
  const place =
    all.length > room ? `lines ${first + 1}-${first + room} of ${all.length}; arrows and space scroll, ` : '';
  return { lines: [...all.slice(first, first + room), `${place}q quits`], offset: first };
}

/** Redraws the terminal with each new `frame` until q or a signal. Only the first frame's failure is fatal. */
export async function showLive(frame: () => Promise<string>, intervalMs: number): Promise<never> {
  const { stdin, stdout } = process;
  let text = await frame();
  let offset = 0;
  const rows = (): number => stdout.rows || DEFAULT_ROWS;
  function draw(): void {
    const shown = windowOn(text, rows(), offset);
    offset = shown.offset;
    stdout.write(`${HOME}${shown.lines.map((line) => CLEAR_LINE + line).join('\r\n')}${CLEAR_BELOW}`);
  }
  function onKey(key: string): void {
    // At once, without waiting for a slow node.
    if (key.includes('q') || key.includes(CTRL_C)) process.exit();
    const page = rows() - 1;
    const moves: Record<string, number> = { '\x1b[A': -1, '\x1b[B': 1, '\x1b[5~': -page, '\x1b[6~': page, ' ': page };
    offset += Object.hasOwn(moves, key) ? (moves[key] ?? 0) : 0;
    draw();
  }

  process.on('exit', () => stdout.write(LEAVE));
  void stopSignal().then(() => process.exit());
  if (stdin.isTTY) stdin.setRawMode(true).setEncoding('utf8').on('data', onKey);
  stdout.on('resize', draw).write(ENTER);
  for (;;) {
    draw();
    await sleep(intervalMs);
    text = await frame().catch((error: unknown) => {
      if (error instanceof UserError) return `${printable(error.message)}\nTrying again.`;
      throw error;
    });
  }
}
