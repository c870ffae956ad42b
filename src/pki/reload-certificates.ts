import { isDeepStrictEqual } from 'node:util';
import { LastingFault } from '../system/lasting-fault.js';
import type { Logger } from '../system/log.js';
import { pause } from '../system/pause.js';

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
  const fault = new LastingFault((cause) => log.warn({ cause }, 'keeping the last good certificate'));
  while (await pause(INTERVAL_MS, signal)) {
    try {
      const files = await read();
      if (!isDeepStrictEqual(files, served)) serve(files);
      served = files;
      fault.clear();
    } catch (error) {
      fault.note(error);
    }
  }
}
