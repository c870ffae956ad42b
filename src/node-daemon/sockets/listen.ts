import { once } from 'node:events';
import { chmodSync, existsSync, lstatSync, mkdirSync, rmSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { messageOf, UserError } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { repeat } from '../../system/retry.js';
import type { SocketPaths } from './paths.js';

const MODES = { lock: 0o666, control: 0o600 };
const CHECK_INTERVAL_MS = 500;

export interface SocketSpec {
  path: string;
  mode: number;
  /** The flag that chose the directory, for error messages. */
  flag: string;
  /** Makes the directory. */
  prepare: () => void;
}

function cannotUse(path: string, error: unknown, flag = '--socket-dir'): UserError {
  if (error instanceof UserError) return error;
  return new UserError(`cannot use ${path} (${messageOf(error)}); choose a ${flag} that you may write to`);
}

/** An existing directory is reused, since pods have it mounted and would not see a replacement. */
export function preparePublicDirectory(directory: string): void {
  if (mkdirSync(directory, { recursive: true }) !== undefined) chmodSync(directory, 0o755);
}

function prepareDirectories({ socketDir, controlDir }: SocketPaths): void {
  try {
    preparePublicDirectory(socketDir);
    mkdirSync(controlDir, { recursive: true, mode: 0o700 });
    const found = lstatSync(controlDir);
    if (!found.isDirectory() || found.uid !== process.geteuid?.()) {
      throw new UserError(`${controlDir} is a link or belongs to another user; remove it, or change --socket-dir`);
    }
    chmodSync(controlDir, 0o700);
  } catch (error) {
    throw cannotUse(socketDir, error);
  }
}

export function socketSpecOf(paths: SocketPaths, which: keyof typeof MODES): SocketSpec {
  return { path: paths[which], mode: MODES[which], flag: '--socket-dir', prepare: () => prepareDirectories(paths) };
}

export async function isServed(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, 'connect');
    return true;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ECONNREFUSED' || code === 'ENOENT') return false;
    // The backlog is full: a daemon is there, though busy or stopped.
    if (code === 'EAGAIN') return true;
    throw error;
  } finally {
    probe.destroy();
  }
}

/** Replaces a socket that a dead daemon left, but no other file. */
async function listenOnSocket(server: Server, { path, mode, flag, prepare }: SocketSpec): Promise<void> {
  try {
    prepare();
    const found = lstatSync(path, { throwIfNoEntry: false });
    if (found && !found.isSocket()) throw new UserError(`${path} is not a socket; remove it, or change ${flag}`);
    if (found && (await isServed(path))) {
      throw new UserError(`another daemon is listening on ${path}; stop it first, or change ${flag}`);
    }
    if (found) rmSync(path, { force: true });
    await once(server.listen(path), 'listening');
    chmodSync(path, mode);
  } catch (error) {
    throw cannotUse(path, error, flag);
  }
}

/** Listens, and listens again whenever the socket is deleted, until the returned function is called. */
export async function keepListening(server: Server, spec: SocketSpec, log: Logger): Promise<() => void> {
  const { path } = spec;
  await listenOnSocket(server, spec);

  async function listenAgain(): Promise<void> {
    if (server.listening && existsSync(path)) return;
    // Closing deletes whatever is at the path, so it must come first. Open connections carry on.
    server.close();
    await listenOnSocket(server, spec);
    log.warn({ socket: path }, 'the socket was deleted; recreated it');
  }
  const stop = repeat(CHECK_INTERVAL_MS, listenAgain, (cause) => log.error({ cause }, 'cannot recreate the socket'));
  return () => void stop();
}
