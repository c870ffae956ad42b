import { UserError } from '../../model/user-error.js';
import type { ListenAddress } from '../../system/net/listen.js';

/** An IPv6 address needs no brackets, since a pod's `$(POD_IP):8443` cannot add them. */
export function parseAdvertised(text: string): Required<ListenAddress> {
  const [, host, digits] = /^\[?([\w.:-]+?)\]?:(\d+)$/.exec(text) ?? [];
  const port = Number(digits);
  if (host && !['0.0.0.0', '::'].includes(host) && port > 0 && port <= 65_535) return { host, port };
  throw new UserError(
    "is not an address at which other replicas can call this one; write the pod's IP and the port, such as 10.0.0.7:8443",
  );
}
