import { join, resolve } from 'node:path';
import { UserError } from '../../model/user-error.js';

/** `sun_path` has 108 bytes, and C clients end it with a NUL. Node would silently cut a longer path short. */
const MAX_SOCKET_PATH = 107;

export interface SocketPaths {
  /** Mounted into pods. */
  socketDir: string;
  lock: string;
  /** Beside that directory, so that pods never see it. */
  controlDir: string;
  control: string;
}

/** `flag` names the option that chose the directory, for the error message. */
export function checkSocketPath(path: string, flag: string): void {
  const excess = Buffer.byteLength(path) - MAX_SOCKET_PATH;
  if (excess > 0) {
    throw new UserError(
      `the socket path ${path} is longer than the ${MAX_SOCKET_PATH} bytes that Linux allows; ` +
        `choose a ${flag} at least ${excess} bytes shorter`,
    );
  }
}

export function socketPaths(directory: string): SocketPaths {
  const socketDir = resolve(directory);
  const controlDir = `${socketDir}-control`;
  const control = join(controlDir, 'control.sock');
  checkSocketPath(control, '--socket-dir');
  return { socketDir, lock: join(socketDir, 'lock.sock'), controlDir, control };
}
