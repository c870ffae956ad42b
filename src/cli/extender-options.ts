import { hostname } from 'node:os';
import { DEFAULT_SCHEDULER_NAME } from '../model/names.js';
import { CLUSTER_SCHEDULER } from '../model/scheduler-names.js';
import { parseNamespacedName, type NamespacedName } from '../model/object-name.js';
import { parseFlag, UserError } from '../model/user-error.js';
import { parseListenAddress } from '../system/net/listen.js';
import { isLoopback } from '../system/net/loopback.js';
import { parseAdvertised } from '../extender/replicas/addresses.js';
import type { OnlineOptions } from '../extender/online.js';
import type { Leadership } from '../extender/replicas/replica.js';

export interface ClusterFlags {
  listen: string;
  followLease?: string;
  lease?: string;
  advertise?: string;
  certDir?: string;
  clientCa?: string;
  clientName?: string[];
  cdiAnnotations?: true;
  placeholderNamespace?: string;
  maxPlaceholders?: number;
}

const NEEDS: [flag: keyof ClusterFlags, needed: keyof ClusterFlags, message: string][] = [
  [
    'lease',
    'advertise',
    "--lease needs --advertise, to tell the standby where to call; give the pod's IP and the port",
  ],
  ['lease', 'certDir', '--lease needs --cert-dir, since replicas call each other over mutual TLS; add it'],
  ['advertise', 'lease', '--advertise is only for --lease; add that, or leave it out'],
  ['clientCa', 'certDir', '--client-ca needs --cert-dir, since plain HTTP has no client certificates; add it'],
  ['clientName', 'clientCa', '--client-name restricts the clients of --client-ca; add that, or leave it out'],
  [
    'maxPlaceholders',
    'placeholderNamespace',
    '--max-placeholders needs --placeholder-namespace; add that, or leave it out',
  ],
];

const parseLeaseName = (text: string): NamespacedName => parseNamespacedName(text, 'Lease');

function leadershipOf({ followLease, lease, advertise }: ClusterFlags): Leadership | undefined {
  if (followLease !== undefined) {
    return { kind: 'follow', lease: parseFlag('--follow-lease', followLease, parseLeaseName), hostname: hostname() };
  }
  if (lease === undefined || advertise === undefined) return undefined;
  parseFlag('--advertise', advertise, parseAdvertised);
  return { kind: 'elect', lease: parseFlag('--lease', lease, parseLeaseName), advertise };
}

function placeholdersOf({
  placeholderNamespace: namespace,
  maxPlaceholders: limit = 10,
  lease,
}: ClusterFlags): OnlineOptions['placeholders'] {
  if (namespace === undefined) return undefined;
  return { namespace, limit, schedulerName: lease === undefined ? DEFAULT_SCHEDULER_NAME : CLUSTER_SCHEDULER };
}

/** Checks the flags of an extender that binds real pods. */
export function readClusterFlags(
  flags: ClusterFlags,
): Pick<OnlineOptions, 'address' | 'tls' | 'leadership' | 'cdi' | 'placeholders'> {
  for (const [flag, needed, message] of NEEDS) {
    if (flags[flag] !== undefined && flags[needed] === undefined) throw new UserError(message);
  }
  const { listen, certDir, clientCa, clientName: clientNames, cdiAnnotations: cdi } = flags;
  const address = parseFlag('--listen', listen, parseListenAddress);
  if (certDir === undefined && !isLoopback(address.host)) {
    throw new UserError(
      `anyone who reaches ${listen} over plain HTTP could bind pods; listen on 127.0.0.1, or add --cert-dir for mutual TLS`,
    );
  }
  const tls = certDir === undefined ? undefined : { certDir, clientCa, clientNames };
  return { address, tls, leadership: leadershipOf(flags), cdi, placeholders: placeholdersOf(flags) };
}
