import { join, resolve } from 'node:path';
import { loadSync, type MethodDefinition } from '@grpc/proto-loader';
import { PACKAGE_ROOT } from '../../system/native/paths.js';
import { callKubelet } from './unary-call.js';

const TIMEOUT_MS = 10_000;

export interface PodDevices {
  namespace: string;
  name: string;
  containers: { devices: { resource: string; ids: string[] }[] }[];
}

type Lister = Record<'List', MethodDefinition<object, { pods: PodDevices[] }>>;

const definitions = loadSync(join(PACKAGE_ROOT, 'proto/pod-resources.proto'), { defaults: true });
const { List } = definitions['v1.PodResourcesLister'] as Lister;

/** Who has which device. Allocate does not say whom it is for, and nothing tells a plugin that a pod has left. */
export async function listPodDevices(kubeletDir: string, signal: AbortSignal): Promise<PodDevices[]> {
  const socket = resolve(kubeletDir, 'pod-resources/kubelet.sock');
  return (await callKubelet(socket, List, {}, { timeoutMs: TIMEOUT_MS, signal })).pods;
}
