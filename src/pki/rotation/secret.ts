import { z } from 'zod';
import { hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { tryParseJson } from '../../model/json.js';
import { ANNOTATION_PREFIX, fullName } from '../../model/names.js';
import type { NamespacedName } from '../../model/object-name.js';
import { UserError } from '../../model/user-error.js';

/** A Secret's entries, as text. */
export type SecretData = Record<string, string | undefined>;

export interface Secret {
  files: SecretData;
  /** The rotation that its annotation asks for, and the one that was last acted on. */
  rotation?: string;
  lastRotation?: string;
  /** Why gpubaton must not write to it, if so. */
  whyNotWritable?: string;
  /** Replaces all entries. The API server refuses if the Secret has changed since it was read. */
  write(files: SecretData, lastRotation: string | undefined): Promise<void>;
}

export class MissingSecret extends UserError {
  constructor(name: NamespacedName) {
    super(`the Secret ${fullName(name)} is missing; create it, with no data`);
  }
}

const ROTATE_ANNOTATION = `${ANNOTATION_PREFIX}rotate`;
const STATE_FILE = 'state.json';
const FORMAT = 1;

const secretSchema = z.looseObject({
  metadata: z.looseObject({ resourceVersion: z.string(), annotations: z.record(z.string(), z.string()).nullish() }),
  data: z.record(z.string(), z.string()).nullish(),
});
const stateSchema = z.object({ version: z.number(), rotation: z.string().optional().catch(undefined) });

function whyNotWritable(files: SecretData, format = FORMAT): string | undefined {
  if (format > FORMAT) return `has format ${format}, from a newer gpubaton; upgrade, or empty the Secret`;
  const isForeign = files[STATE_FILE] === undefined && Object.values(files).some(Boolean);
  return isForeign ? 'holds data that gpubaton did not write; empty it, or mount it and use --cert-dir' : undefined;
}

function recode(files: SecretData, from: BufferEncoding, to: BufferEncoding): SecretData {
  return Object.fromEntries(
    Object.entries(files).map(([name, text]) => [name, text && Buffer.from(text, from).toString(to)]),
  );
}

export function secretsPath({ namespace }: NamespacedName): string {
  return `/api/v1/namespaces/${namespace}/secrets`;
}

export async function readSecret(client: KubeClient, name: NamespacedName, signal: AbortSignal): Promise<Secret> {
  const path = `${secretsPath(name)}/${name.name}`;
  const found = await client.request('GET', path, { signal }).catch((error: unknown) => {
    throw hasStatus(error, 404) ? new MissingSecret(name) : error;
  });
  const secret = secretSchema.parse(found);
  const files = recode(secret.data ?? {}, 'base64', 'utf8');
  const state = tryParseJson(stateSchema, files[STATE_FILE]);
  const fault = whyNotWritable(files, state?.version);
  return {
    files,
    rotation: secret.metadata.annotations?.[ROTATE_ANNOTATION],
    lastRotation: state?.rotation,
    whyNotWritable: fault && `the Secret ${fullName(name)} ${fault}`,
    async write(changed, rotation) {
      const all = { ...changed, [STATE_FILE]: JSON.stringify({ version: FORMAT, rotation }) };
      await client.request('PUT', path, { body: { ...secret, data: recode(all, 'utf8', 'base64') }, signal });
    },
  };
}
