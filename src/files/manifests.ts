import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { UserError } from '../model/user-error.js';
import { readDocuments, type Path, type SourceDocument } from './documents.js';
import { nameOf, readError, STANDARD_INPUT } from './text.js';
import { isRecord } from './values.js';

export interface Manifest extends SourceDocument {
  value: Record<string, unknown>;
  kind: string;
  /** Empty if it has none. */
  name: string;
  /** The part of `value` that has a pod's `metadata` and `spec`. A Pod is its own template. */
  template?: { value: Record<string, unknown>; path: Path };
}

/** Keyed by API group too, since other groups have a Job or a StatefulSet of another shape. */
const TEMPLATE_PATHS = new Map<string, string[]>([
  ['/Pod', []],
  ['/PodTemplate', ['template']],
  ['/ReplicationController', ['spec', 'template']],
  ['apps/Deployment', ['spec', 'template']],
  ['apps/StatefulSet', ['spec', 'template']],
  ['apps/DaemonSet', ['spec', 'template']],
  ['apps/ReplicaSet', ['spec', 'template']],
  ['batch/Job', ['spec', 'template']],
  ['batch/CronJob', ['spec', 'jobTemplate', 'spec', 'template']],
]);

function partOf(value: unknown, path: readonly string[]): unknown {
  return path.reduce((part, key) => (isRecord(part) ? part[key] : undefined), value);
}

function findTemplate(object: unknown, apiVersion: string, kind: string): Manifest['template'] {
  const path = TEMPLATE_PATHS.get(`${apiVersion.replace(/\/?[^/]*$/, '')}/${kind}`);
  const value = path && partOf(object, path);
  return path && isRecord(value) ? { value, path } : undefined;
}

function manifestsIn({ value, locate }: SourceDocument): Manifest[] {
  const { apiVersion, kind, items } = isRecord(value) ? value : {};
  if (!isRecord(value) || typeof apiVersion !== 'string' || typeof kind !== 'string') {
    throw new UserError(`${locate()}: this is not a Kubernetes object; give it an apiVersion and a kind`);
  }
  if (kind.endsWith('List') && (Array.isArray(items) || items === null)) {
    // The API server leaves the type out of the items of a PodList and its like.
    const type = kind === 'List' ? {} : { apiVersion, kind: kind.slice(0, -'List'.length) };
    return (items ?? []).flatMap((item: unknown, index) =>
      manifestsIn({
        value: isRecord(item) ? { ...type, ...item } : item,
        locate: (path = []) => locate(['items', index, ...path]),
      }),
    );
  }
  const name = partOf(value, ['metadata', 'name']) ?? partOf(value, ['metadata', 'generateName']);
  const template = findTemplate(value, apiVersion, kind);
  return [{ value, locate, kind, name: typeof name === 'string' ? name : '', template }];
}

async function filesAt(path: string): Promise<string[]> {
  try {
    if (path === STANDARD_INPUT || !(await stat(path)).isDirectory()) return [path];
    const entries = await readdir(path, { withFileTypes: true });
    const files = entries.filter((entry) => !entry.isDirectory() && /^[^.].*\.(?:ya?ml|json)$/i.test(entry.name));
    return files.map(({ name }) => join(path, name)).sort();
  } catch (error) {
    throw readError(path, error);
  }
}

/** The objects in a file, or in the YAML and JSON files directly in a directory. Lists are flattened. */
export async function readManifests(path: string): Promise<Manifest[]> {
  const documents: SourceDocument[][] = [];
  for (const file of await filesAt(path)) documents.push(await readDocuments(file));
  const manifests = documents.flat().flatMap(manifestsIn);
  if (manifests.length > 0) return manifests;
  throw new UserError(`${nameOf(path)} has no Kubernetes objects; name a YAML or JSON file, or a directory of them`);
}
