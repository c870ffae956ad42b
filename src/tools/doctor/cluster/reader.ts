import { z } from 'zod';
import { hasStatus, ifNotFound } from '../../../kube/api-error.js';
import { ApiError } from '../../../kube/api-error.js';
import type { KubeClient } from '../../../kube/client.js';
import { listAll } from '../../../kube/list.js';
import { podsPath } from '../../../kube/pods.js';
import { messageOf } from '../../../model/user-error.js';
import type { Fact } from '../finding.js';
import { podSchema, type Admission } from './facts.js';

/** Admission plugins answer 403 too. Only the authorizer's refusal has these words. */
const NO_RIGHT = /\bcannot \w+ resource\b/;

export async function attempt<T>(action: string, read: () => Promise<T>): Promise<Fact<T>> {
  try {
    return { value: await read() };
  } catch (error) {
    if (hasStatus(error, 403)) {
      return { unread: `you may not ${action}`, fix: 'run this as someone who may, or have that right granted' };
    }
    const cause = error instanceof z.ZodError ? 'the answer has an unexpected form' : messageOf(error);
    return {
      unread: `could not ${action}: ${cause}`,
      fix: 'try again, and with the version of gpubaton that is installed',
    };
  }
}

/** Turns requests into facts, and so never rejects. `what` names the objects for a reader who lacks the right. */
export class FactReader {
  constructor(private readonly client: KubeClient) {}

  get<T>(what: string, path: string, schema: z.ZodType<T>): Promise<Fact<T | undefined>> {
    return attempt(`get ${what}`, () => this.client.request('GET', path).then((raw) => schema.parse(raw), ifNotFound));
  }

  /** A kind that the API server does not serve has no objects. */
  list<T>(what: string, path: string, schema: z.ZodType<T>, query?: Record<string, string>): Promise<Fact<T[]>> {
    return attempt(`list ${what}`, () =>
      listAll(this.client, path, schema, query).catch((error: unknown) => {
        if (hasStatus(error, 404)) return [];
        throw error;
      }),
    );
  }

  /** Passes a pod through all of admission. Nothing is stored. */
  dryRun(namespace: string, pod: object): Promise<Fact<Admission>> {
    return this.post(`create pods in ${namespace}, even as a dry run`, `${podsPath(namespace)}?dryRun=All`, pod);
  }

  create(namespace: string, pod: object): Promise<Fact<Admission>> {
    return this.post(`create pods in ${namespace}`, podsPath(namespace), pod);
  }

  private post(action: string, path: string, pod: object): Promise<Fact<Admission>> {
    return attempt(action, async () => {
      const body = { apiVersion: 'v1', kind: 'Pod', ...pod };
      try {
        return { admitted: podSchema.parse(await this.client.request('POST', path, { body })) };
      } catch (error) {
        if (error instanceof ApiError && !NO_RIGHT.test(error.message)) return { refused: error.message };
        throw error;
      }
    });
  }
}
