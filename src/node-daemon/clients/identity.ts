import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { podUidIn } from './cgroup.js';

export interface Peer {
  /** 0 if the process is outside the daemon's PID namespace. */
  pid: number;
  uid: number;
}

export interface Identity {
  tenant: string;
  /** Whose rate limits apply: the pod's or the user's, so that starting more processes does not raise them. */
  account: string;
}

export const podTenant = (uid: string): string => `pod/${uid}`;

/** Parses a tenant id that `identify` made. */
export function readTenantId(tenant: string): { podUid?: string; pid?: number } {
  const [kind, value] = tenant.split('/');
  if (kind === 'pod') return { podUid: value };
  return kind === 'process' ? { pid: Number(value) } : {};
}

function readCgroups(procRoot: string, pid: number | 'self'): string | undefined {
  try {
    return readFileSync(join(procRoot, String(pid), 'cgroup'), 'utf8');
  } catch {
    return undefined;
  }
}

export function identify({ pid, uid }: Peer, procRoot = '/proc'): Identity {
  const cgroups = pid === 0 ? undefined : readCgroups(procRoot, pid);
  if (cgroups === undefined) return { tenant: `unknown/${randomUUID().slice(0, 13)}`, account: 'unknown' };
  const podUid = podUidIn(cgroups, readCgroups(procRoot, 'self') ?? '');
  if (podUid) return { tenant: podTenant(podUid), account: podTenant(podUid) };
  return { tenant: `process/${pid}`, account: `user/${uid}` };
}
