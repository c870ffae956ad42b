import { z } from 'zod';
import type { NamespacedName } from '../../model/object-name.js';
import { hasReason, hasStatus } from '../api-error.js';
import type { KubeClient } from '../client.js';

// Loose, so that an update keeps the labels and fields that others wrote.
const leaseSchema = z.looseObject({
  metadata: z.looseObject({ uid: z.string(), resourceVersion: z.string() }),
  spec: z
    .looseObject({
      holderIdentity: z.string().nullish(),
      leaseDurationSeconds: z.number().nullish(),
      acquireTime: z.string().nullish(),
      renewTime: z.string().nullish(),
      leaseTransitions: z.number().nullish(),
    })
    .default({}),
});

export type Lease = z.output<typeof leaseSchema>;
export type LeaseSpec = Lease['spec'];

/** Short enough for a second try before a leader has to step down. */
const timeoutMs = 4000;

/** Identifies one leader term. The value changes if anyone else has held the Lease in between. */
export function termOf({ metadata, spec }: Lease): string {
  return [metadata.uid, spec.leaseTransitions ?? 0, spec.holderIdentity].join(' ');
}

/** A holder's identity is a name, `_` and a UUID that tells its runs apart. kube-scheduler's name is its hostname. */
export function holderName(lease: Lease | undefined): string | undefined {
  return /^(.+)_[^_]+$/.exec(lease?.spec.holderIdentity ?? '')?.[1];
}

export class LeaseApi {
  private readonly collection: string;

  constructor(
    private readonly client: KubeClient,
    private readonly lease: NamespacedName,
  ) {
    this.collection = `/apis/coordination.k8s.io/v1/namespaces/${lease.namespace}/leases`;
  }

  /** A consistent read. */
  async read(): Promise<Lease | undefined> {
    try {
      return await this.send('GET', `/${this.lease.name}`);
    } catch (error) {
      if (hasReason(error, 'NotFound')) return undefined;
      throw error;
    }
  }

  /** Resolves to undefined on a conflict, when the Lease has changed since it was `seen`. */
  async write(seen: Lease | undefined, spec: LeaseSpec): Promise<Lease | undefined> {
    const body = { apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', metadata: this.lease, ...seen, spec };
    try {
      return await (seen ? this.send('PUT', `/${this.lease.name}`, body) : this.send('POST', '', body));
    } catch (error) {
      if (hasStatus(error, 409)) return undefined;
      throw error;
    }
  }

  private async send(method: string, suffix: string, body?: unknown): Promise<Lease> {
    return leaseSchema.parse(await this.client.request(method, this.collection + suffix, { body, timeoutMs }));
  }
}
