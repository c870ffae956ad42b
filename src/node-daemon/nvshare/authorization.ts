import { fstatSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { identify, readTenantId } from '../clients/identity.js';
import type { Caller } from '../clients/lock-server.js';
import { descriptorOf } from '../clients/peer.js';

/** Says why a connection may not change the settings, or nothing if it may. */
export type DenialReason = () => string | undefined;

const PF_EXITING = 0x4;
const INIT_PID = 1;

const isPod = (tenant: string): boolean => readTenantId(tenant).podUid !== undefined;

/** Under cgroup v1 a process that has begun to exit shows in the root cgroup, whichever pod it was in. */
function isRunning(pid: number, procRoot: string): boolean {
  try {
    const stat = readFileSync(join(procRoot, String(pid), 'stat'), 'latin1');
    const flags = stat.slice(stat.lastIndexOf(')') + 2).split(' ')[6];
    return flags !== undefined && (Number(flags) & PF_EXITING) === 0;
  } catch {
    return false;
  }
}

/** Linux makes our end of a connection in the caller's network namespace, and lists it only there. */
function cameFromOurNetwork({ socket }: Caller, procRoot: string): boolean {
  const line = new RegExp(`^(?:\\S+ +){6}${fstatSync(descriptorOf(socket)).ino}(?: |$)`, 'm');
  // The list is not read in one step, so a line can be missed while other sockets close.
  return [1, 2, 3].some(() => line.test(readFileSync(join(procRoot, 'self/net/unix'), 'latin1')));
}

/** Each namespace has its own inodes under net/, and looking at those, unlike ns/net, takes no privilege. */
function networkOf(pid: string, procRoot: string): number | undefined {
  return statSync(join(procRoot, pid, 'net/unix'), { throwIfNoEntry: false })?.ino;
}

function podSharesOurNetwork(procRoot: string): boolean {
  const ours = networkOf('self', procRoot);
  return readdirSync(procRoot)
    .filter((name) => /^\d+$/.test(name) && networkOf(name, procRoot) === ours)
    .some((pid) => isPod(identify({ pid: Number(pid), uid: 0 }, procRoot).tenant));
}

/** nvsharectl has often ended before it is accepted. It was in no pod if no pod is in the network that it came from. */
function whyDenyExited(caller: Caller, procRoot: string): string | undefined {
  const ended = 'it ended before it could be identified';
  try {
    if (!isRunning(INIT_PID, procRoot)) return `${ended}, and /proc hides other users' processes`;
    if (!cameFromOurNetwork(caller, procRoot)) return `${ended}, and was outside the daemon's network namespace`;
    return podSharesOurNetwork(procRoot) ? `${ended}, and a pod shares the daemon's network namespace` : undefined;
  } catch {
    return `${ended}, and /proc cannot be read`;
  }
}

/** Call as soon as the caller has been identified: later, its PID may be another process's. */
export function authorizeCaller(caller: Caller, procRoot: string): DenialReason {
  const { peer, tenant } = caller;
  if (peer.uid !== 0 && peer.uid !== process.geteuid?.()) return () => "it is neither root nor the daemon's user";
  if (peer.pid === 0) return () => "it is outside the daemon's PID namespace";
  if (isPod(tenant)) return () => 'it is in a pod';
  if (readTenantId(tenant).pid !== undefined && isRunning(peer.pid, procRoot)) return () => undefined;
  return () => whyDenyExited(caller, procRoot);
}
