import { randomBytes } from 'node:crypto';
import { readdir, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { checkSocketPath } from '../sockets/paths.js';
import { isServed } from '../sockets/listen.js';

const OURS = /^gpubaton-[\da-f]{8}\.sock$/;

/** Each path is new, since the kubelet refuses a path that it still considers connected. */
export function newPluginSocket(directory: string): string {
  return join(directory, `gpubaton-${randomBytes(4).toString('hex')}.sock`);
}

export function pluginDirectory(kubeletDir: string): string {
  const directory = resolve(kubeletDir, 'device-plugins');
  checkSocketPath(newPluginSocket(directory), '--kubelet-dir');
  return directory;
}

/** Removes the sockets that a killed daemon left. */
export async function removeDeadSockets(directory: string): Promise<void> {
  for (const name of await readdir(directory)) {
    const path = join(directory, name);
    if (OURS.test(name) && !(await isServed(path))) await rm(path, { force: true });
  }
}
