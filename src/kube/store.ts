import { z } from 'zod';
import { messageOf } from '../model/user-error.js';
import type { Logger } from '../system/log.js';

export interface StoreOptions<T> {
  /** Reduces an object to what is needed, which is all that is kept. If `parse` throws, that version is skipped. */
  parse: (raw: unknown) => T;
  onUpsert: (object: T) => void;
  /** Gets the last version that `onUpsert` got. */
  onDelete: (object: T) => void;
  log: Logger;
}

/** One object as the API server has it. `parsed` is absent if it was unreadable. */
export interface ObservedObject<T> {
  key: string;
  uid: string;
  resourceVersion: string;
  parsed?: { object: T };
}

const identitySchema = z.object({
  metadata: z.object({
    name: z.string(),
    namespace: z.string().optional(),
    uid: z.string(),
    resourceVersion: z.string(),
  }),
});

type Identity = Omit<ObservedObject<never>, 'parsed'>;

function identify(raw: unknown): Identity | undefined {
  const metadata = identitySchema.safeParse(raw).data?.metadata;
  if (!metadata) return undefined;
  const { name, namespace, uid, resourceVersion } = metadata;
  return { key: namespace ? `${namespace}/${name}` : name, uid, resourceVersion };
}

/** An informer's store: it keeps the last version that the handlers got, and calls them only for changes. */
export class Store<T> {
  private readonly known = new Map<string, Required<ObservedObject<T>>>();

  constructor(private readonly options: StoreOptions<T>) {}

  read(raw: unknown): ObservedObject<T> | undefined {
    const identity = identify(raw);
    if (!identity) {
      this.options.log.warn('skipped an object without a name, UID or version');
      return undefined;
    }
    const known = this.known.get(identity.key);
    if (known?.uid === identity.uid && known.resourceVersion === identity.resourceVersion) return known;
    try {
      return { ...identity, parsed: { object: this.options.parse(raw) } };
    } catch (error) {
      this.options.log.warn({ object: identity.key, cause: messageOf(error) }, 'skipped an unreadable object');
      return identity;
    }
  }

  upsert(raw: unknown): void {
    const observed = this.read(raw);
    if (observed) this.apply(observed);
  }

  delete(raw: unknown): void {
    const identity = identify(raw);
    if (identity) this.forget(identity.key);
  }

  /** Deletions come first, so that a handler never counts an object together with the one that it replaced. */
  replace(objects: ObservedObject<T>[]): void {
    const uids = new Map(objects.map(({ key, uid }) => [key, uid]));
    for (const { key, uid } of this.known.values()) if (uids.get(key) !== uid) this.forget(key);
    for (const observed of objects) this.apply(observed);
  }

  private apply(observed: ObservedObject<T>): void {
    const { key, uid, parsed } = observed;
    const known = this.known.get(key);
    if (known === observed) return;
    if (known && known.uid !== uid) this.forget(key);
    if (!parsed) return;
    this.known.set(key, { ...observed, parsed });
    this.notify(this.options.onUpsert, key, parsed.object);
  }

  private forget(key: string): void {
    const known = this.known.get(key);
    if (!known) return;
    this.known.delete(key);
    this.notify(this.options.onDelete, key, known.parsed.object);
  }

  private notify(handler: (object: T) => void, key: string, object: T): void {
    try {
      handler(object);
    } catch (error) {
      this.options.log.error({ object: key, err: error }, 'could not handle a change');
    }
  }
}
