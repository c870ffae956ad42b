import { constants } from 'node:os';
import { koffi, libc } from '../../system/native/ffi.js';

const F_SETFD = 2;
const F_GETFL = 3;
const F_SETFL = 4;
const O_NONBLOCK = 0o4000;
const SIG_DFL = 0;
const SIG_SETMASK = 2;
const SIGSET_BYTES = 128;

/** Undoes what Node did to this process and a program would inherit. */
function resetProcess(): void {
  const fcntl = libc('int fcntl(int, int, ...)');
  for (const fd of [0, 1, 2]) {
    fcntl(fd, F_SETFD, 'int', 0);
    fcntl(fd, F_SETFL, 'int', fcntl(fd, F_GETFL) & ~O_NONBLOCK);
  }
  const signal = libc('intptr_t signal(int, intptr_t)');
  for (const ignored of [constants.signals.SIGPIPE, constants.signals.SIGXFSZ]) signal(ignored, SIG_DFL);
  libc('int sigprocmask(int, void *, void *)')(SIG_SETMASK, Buffer.alloc(SIGSET_BYTES), null);
}

/**
 * Becomes the program, so that its PID, signals, terminal and exit status need no forwarding.
 * Returns only if that fails, with the errno.
 */
export function exec(command: string, args: readonly string[]): number {
  resetProcess();
  libc('int execvp(const char *, const char **)')(command, [command, ...args, null]);
  return koffi.errno();
}
