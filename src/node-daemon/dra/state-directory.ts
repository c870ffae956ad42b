import { mkdir, readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { DRA_DRIVER } from './names.js';

export const stateDirectory = (kubeletDir: string): string => resolve(kubeletDir, 'plugins', DRA_DRIVER);

/** Names the file in which the daemon saves the driver's state, on nodes that were never served too. */
export const DRIVER_STATE_KEY = 'driver';

/** A marker is needed: the kubelet also unprepares refused claims, which have no record, and the chart makes the directory on every node. */
export async function markAsServed(kubeletDir: string): Promise<void> {
  await mkdir(join(stateDirectory(kubeletDir), 'served'), { recursive: true });
}

/** Whether pods on this node may have claims. */
export async function wasEverServed(kubeletDir: string): Promise<boolean> {
  const names = await readdir(stateDirectory(kubeletDir)).catch(() => []);
  return names.some((name) => !name.startsWith(`${DRIVER_STATE_KEY}.`));
}
