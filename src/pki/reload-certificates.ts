import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '../system/log.js';
import { pause } from '../system/pause.js';
import { retryLoop } from '../system/retry.js';

/** Reading by name survives renames and swapped symlinks, which a watch on a file does not. */
const INTERVAL_MS = 500;

export interface Reloading<Files> {
  served: Files;
  read: () => Promise<Files>;
  /** Gets each new set. It throws if that is unfit to serve, as one that is half written is. */
  serve: (files: Files) => void;
  log: Logger;
  signal: AbortSignal;
}

/** Runs until it is aborted. */
export async function reloadCertificates<Files>({ served, read, serve, log, signal }: Reloading<Files>): Promise<void> {
  async function reload(): Promise<void> {
    const files = await read();
    if (!isDeepStrictEqual(files, served)) serve(files);
    served = files;
  }
  const onNewError = (cause: string): void => log.warn({ cause }, 'keeping the last good certificate');
  await pause(INTERVAL_MS, signal);
  await retryLoop(reload, { signal, delayMs: INTERVAL_MS, onNewError });
}
