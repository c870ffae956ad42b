import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '../system/log.js';
import { pause } from '../system/pause.js';
import { retryLoop } from '../system/retry.js';

/** Polling by name survives renames and swapped symlinks, which a watch on a file does not. */
const INTERVAL_MS = 500;

export interface ReloadOptions<T> {
  served: T;
  read: () => Promise<T>;
  /** Gets each new set of files, and throws if the set cannot be served, as when it is half written. */
  serve: (files: T) => void;
  log: Logger;
  signal: AbortSignal;
}

/** Runs until it is aborted. */
export async function reloadCertificates<T>({ served, read, serve, log, signal }: ReloadOptions<T>): Promise<void> {
  async function reload(): Promise<void> {
    const files = await read();
    if (!isDeepStrictEqual(files, served)) serve(files);
    served = files;
  }
  const onNewError = (cause: string): void => log.warn({ cause }, 'keeping the last good certificate');
  await pause(INTERVAL_MS, signal);
  await retryLoop(reload, { signal, delayMs: INTERVAL_MS, onNewError });
}
