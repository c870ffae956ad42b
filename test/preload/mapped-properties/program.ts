import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { start } from '../../support/processes.js';

const OUT_OF_MEMORY = '2';
const LIFETIME_MS = 50_000;

/** A running calls.c, with one script for each of its threads. */
export class Program {
  #scripts;
  #threads;

  constructor(path, scripts, env) {
    this.#scripts = scripts;
    this.process = start(path, [String(scripts.length)], {
      env,
      stdio: ['ignore', 'pipe', 'pipe', ...scripts.map(() => 'pipe')],
      // A deadlock then fails the call that met it.
      timeout: LIFETIME_MS,
      killSignal: 'SIGKILL',
    });
    this.#threads = this.process.child.stdio.slice(3).map((socket) => {
      const lines = createInterface({ input: socket }).on('error', () => socket.destroy());
      socket.on('close', () => lines.close());
      return { socket, answers: lines[Symbol.asyncIterator](), history: [] };
    });
  }

  async #ask({ socket, answers, history }, call) {
    socket.write(`${call}\n`);
    const { value = 'nothing' } = await answers.next().catch(() => ({}));
    history.push(`${call} -> ${value}`);
    return value;
  }

  /**
   * Runs the `body` or the `ending` of every script, and rejects at an answer that is not the model's. It awaits
   * `beforeCall` each time. A call may be out of memory, and is then repeated, only if `crowding()` has changed or is odd.
   */
  async run(part, { beforeCall = () => {}, crowding = () => 0 } = {}) {
    const runThread = async (thread, index) => {
      for (const { call, answer } of this.#scripts[index][part]) {
        await beforeCall();
        for (;;) {
          const before = crowding();
          const given = await this.#ask(thread, call);
          if (given === answer) break;
          if (given !== OUT_OF_MEMORY || (before % 2 === 0 && crowding() === before))
            throw new Error(
              `thread ${index} should have got "${answer}" from the last of these calls:\n` +
                `${thread.history.slice(-30).join('\n')}\n${this.process.stderr}`,
            );
          await sleep(20);
        }
      }
    };
    await Promise.all(this.#threads.map(runThread));
  }

  async end() {
    for (const { socket } of this.#threads) socket.end();
    const { code, stderr } = await this.process.done;
    return { code, stderr };
  }
}
