import { flagIn } from '../../../kube/components.js';
import { fullName, GPU_RESOURCE } from '../../../model/names.js';
import { someOf } from '../../../model/words.js';
import type { DaemonSet, Deployment, Pod } from './facts.js';

/** The chart's names, which are fixed. */
export const NAMES = {
  namespace: 'gpubaton',
  registration: 'gpubaton',
  daemon: 'gpubaton-daemon',
  webhook: 'gpubaton-webhook',
  scheduler: 'gpubaton-scheduler',
  extender: 'gpubaton-extender',
  crd: 'gpunodes.gpubaton.io',
} as const;

export const DRA_API = '/apis/resource.k8s.io/v1';

export const REINSTALL = 'run "helm upgrade" with your values, or apply the manifests again';

export const argsOf = (workload: Deployment | DaemonSet | undefined): string[] =>
  workload?.spec.template.spec.containers.flatMap((container) => container.args) ?? [];

/** The Secret that a component serves its certificate from. */
export function secretNameOf(deployment: Deployment | undefined): string | undefined {
  const mounted = deployment?.spec.template.spec.volumes.find(({ secret }) => secret)?.secret?.secretName;
  return flagIn(argsOf(deployment), '--cert-secret')?.split('/').at(-1) ?? mounted;
}

export const hasGpuResource = ({ spec }: Pod): boolean =>
  [...spec.containers, ...spec.initContainers].some(({ resources }) => GPU_RESOURCE in resources.limits);

export const unmetCondition = ({ status }: Pod, type: string): Pod['status']['conditions'][number] | undefined =>
  status.conditions.find((condition) => condition.type === type && condition.status !== 'True');

export const namesOf = (objects: { metadata: { namespace: string; name: string } }[]): string =>
  someOf(objects.map(({ metadata }) => fullName(metadata)));
