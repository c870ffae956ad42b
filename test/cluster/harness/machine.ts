import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, closeSync, mkdirSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, expect } from '@jest/globals';
import { listen } from '../../../src/system/net/listen.js';
import { waitFor } from '../../support/processes.js';
import { logDirOf, tailOf } from './logs.js';
import { missingPrograms, PROGRAM_DIRS } from './programs.js';

const SUPERVISOR = fileURLToPath(new URL('supervisor.js', import.meta.url));
const THEN_REMOVE_STATE = '"$@"; rm -rf --one-file-system "$STATE_DIR"';
const START_TIMEOUT_MS = 180_000;

const machines = [];
afterAll(() => Promise.all(machines.map((machine) => machine.shutDown())), START_TIMEOUT_MS);

/** Where a cluster's processes run: this machine itself, or namespaces that `wrapper` makes. */
export class Machine {
  /** Scratch space, at the same path for the test and the processes. */
  dir = mkdtempSync(join(tmpdir(), 'gpubaton-cluster-'));

  #logDir = logDirOf(expect.getState().testPath);
  #supervisor;
  #ended;
  #answers = new Map();
  #nextId = 0;
  #services = new Map();

  /** It ends with the test file. */
  static async boot(wrapper = []) {
    if (missingPrograms().length > 0) throw new Error('Kubernetes is not built yet; run `npm run test:cluster`');
    const machine = new Machine();
    await machine.#boot(wrapper);
    return machine;
  }

  async #boot(wrapper) {
    if (machines.push(this) === 1) rmSync(this.#logDir, { recursive: true, force: true });
    mkdirSync(this.#logDir, { recursive: true });
    const log = openSync(this.logOf('machine'), 'a');
    // Nothing else is inherited: no proxy, and no way to the developer's own cluster.
    const env = {
      PATH: [...PROGRAM_DIRS, process.env.PATH, '/usr/sbin', '/sbin'].join(delimiter),
      HOME: this.dir,
      STATE_DIR: this.dir,
      KUBECONFIG: this.path('admin.kubeconfig'),
    };
    // Detached, so that Ctrl-C reaches only the test, whose end sets off an orderly clean-up.
    this.#supervisor = spawn('bash', ['-c', THEN_REMOVE_STATE, 'bash', ...wrapper, process.execPath, SUPERVISOR], {
      cwd: this.dir,
      env,
      stdio: ['ignore', log, log, 'ipc'],
      detached: true,
    });
    closeSync(log);
    this.#ended = once(this.#supervisor, 'exit');
    this.#supervisor.on('message', ({ id, result }) => {
      this.#answers.get(id)(result);
      this.#answers.delete(id);
    });
    await this.#answerTo('ready');
  }

  #answerTo(id) {
    return new Promise((resolve, reject) => {
      this.#answers.set(id, resolve);
      this.#ended.then(() => reject(new Error(`the test machine has ended\n${tailOf(this.logOf('machine'))}`)));
    });
  }

  #order(order, handle = undefined) {
    const id = this.#nextId++;
    this.#supervisor.send({ ...order, id }, handle, () => {});
    return { id, answer: this.#answerTo(id) };
  }

  path = (...names) => join(this.dir, ...names);
  logOf = (name) => join(this.#logDir, `${name}.log`);

  /** Resolves to `{ code, signal, stdout, stderr }`. Options: `env`, `input`. */
  run(command, args = [], options = {}) {
    return this.#order({ kind: 'run', command, args, ...options }).answer;
  }

  /** Resolves to the standard output of a command that must succeed. */
  async output(command, args = [], options = {}) {
    const { code, stdout, stderr } = await this.run(command, args, options);
    if (code !== 0) throw new Error(`${[command, ...args].join(' ')} failed: ${stderr}`);
    return stdout;
  }

  /** Starts a service and waits until `ready` holds. With a name alone, starts it as the last time. */
  async start(name, definition = this.#services.get(name).definition) {
    if (this.#services.get(name)?.running) throw new Error(`${name} is running already`);
    const { command = name, args = [], env = {}, ready = () => true } = definition;
    const log = this.logOf(name);
    appendFileSync(log, `=== started at ${new Date().toISOString()}\n`);
    const { id, answer } = this.#order({ kind: 'run', command, args, env, log });
    const service = { definition, id, running: true, ended: undefined };
    service.ended = answer
      .then(({ code, signal, stderr }) => appendFileSync(log, `=== ended with ${signal ?? code} ${stderr}\n`))
      .catch(() => {})
      .finally(() => (service.running = false));
    this.#services.set(name, service);
    await waitFor(() => !service.running || ready(), { timeoutMs: START_TIMEOUT_MS, intervalMs: 200 });
    if (!service.running) throw new Error(`${name} ended while starting\n${tailOf(log)}`);
  }

  /** Resolves once it has ended. */
  async stop(name, signal = 'SIGKILL') {
    const { id, ended } = this.#services.get(name);
    await this.#order({ kind: 'signal', target: id, signal }).answer;
    await ended;
  }

  async restart(name, signal = 'SIGKILL') {
    await this.stop(name, signal);
    await this.start(name);
  }

  /** Resolves to a port on the test's loopback that leads to an address as the machine sees it. */
  async forward(host, port) {
    const server = createServer();
    const localPort = await listen(server, { host: '127.0.0.1', port: 0 });
    await this.#order({ kind: 'forward', host, port }, server).answer;
    server.close();
    return localPort;
  }

  /** Resolves when every process has ended and `dir` is gone. */
  async shutDown() {
    if (this.#supervisor.connected) this.#supervisor.disconnect();
    await this.#ended;
  }
}
