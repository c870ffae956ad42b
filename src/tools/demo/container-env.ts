import { join } from 'node:path';
import { LIBRARY_ENV } from '../../model/library-env.js';
import { DEFAULT_LIBRARY_DIR, DEFAULT_SOCKET_DIR, GPU_RESOURCE, LIBRARY_FILE } from '../../model/names.js';
import { LIBRARY_PATH } from '../../system/native/paths.js';
import type { Container, Pod } from './pod.js';

const ANNOTATION_FIELD = /^metadata\.annotations\['(.+)'\]$/;
const PASSED_ON = [
  LIBRARY_ENV.memory,
  LIBRARY_ENV.workingSet,
  LIBRARY_ENV.compute,
  LIBRARY_ENV.swap,
  LIBRARY_ENV.singleOversub,
  'NVIDIA_VISIBLE_DEVICES',
];

export function gpuContainers({ spec }: Pod): Container[] {
  const containers = [...spec.containers, ...(spec.initContainers ?? [])];
  return containers.filter(({ resources }) => resources?.limits?.[GPU_RESOURCE] !== undefined);
}

function resolveEnv(pod: Pod): Map<string, string | undefined> {
  const env = new Map<string, string | undefined>();
  for (const { name, value, valueFrom } of gpuContainers(pod)[0]?.env ?? []) {
    const [, annotation] = ANNOTATION_FIELD.exec(valueFrom?.fieldRef?.fieldPath ?? '') ?? [];
    env.set(name, annotation === undefined ? (value ?? undefined) : pod.metadata.annotations?.[annotation]);
  }
  return env;
}

/**
 * Stands in for the kubelet: the injected environment of a bound pod, with the mounted paths as they are on this
 * machine. The manifest's other variables and preloads are meant for its image, so they never reach a local process.
 */
export function injectedEnv(pod: Pod, socketDir: string): NodeJS.ProcessEnv {
  const env = resolveEnv(pod);
  const preloaded = env.get('LD_PRELOAD')?.split(/[:\s]/).includes(join(DEFAULT_LIBRARY_DIR, LIBRARY_FILE));
  return {
    ...Object.fromEntries(PASSED_ON.map((name) => [name, env.get(name)])),
    LD_PRELOAD: preloaded ? LIBRARY_PATH : undefined,
    [LIBRARY_ENV.socketDir]: env.get(LIBRARY_ENV.socketDir) === DEFAULT_SOCKET_DIR ? socketDir : undefined,
  };
}
