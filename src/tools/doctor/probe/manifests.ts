import { REQUEST_ANNOTATIONS } from '../../../model/names.js';
import { MiB } from '../../../model/size.js';
import { CAPACITIES, DEVICE_TYPES, DRA_DRIVER } from '../../../node-daemon/dra/names.js';
import { ifRead } from '../finding.js';
import type { DaemonSet, DraFacts, Pod } from '../cluster/facts.js';
import { INSIDE_FLAG } from './observation.js';

export const PROBE_MEMORY = 256 * MiB;
export const PROBE_CONTAINER = 'probe';

/** Not `gpubaton`, since the webhook is never called for pods of that name. */
const LABELS = { 'app.kubernetes.io/name': 'gpubaton-probe' };
const SIZE = `${PROBE_MEMORY / MiB}Mi`;
/** So small that the probe adds next to nothing to the thrash risk of the pods beside it. */
const ACTIVITY_PERCENT = 1;
const RESULT_FILE = '/dev/termination-log';
const CLAIM = 'gpu';
const BACKSTOP_SECONDS = 60;

export interface ProbeSpec {
  namespace: string;
  name: string;
  node: string | undefined;
  timeoutMs: number;
  withClaim: boolean;
}

function affinityTo(node: string): object {
  const nodeSelectorTerms = [{ matchFields: [{ key: 'metadata.name', operator: 'In', values: [node] }] }];
  return { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } } };
}

/** The pod passes the `restricted` level, and asks for its GPU as a user's pod would. */
export function probePod(daemonSet: DaemonSet, { name, node, timeoutMs, withClaim }: ProbeSpec): object {
  const { containers, imagePullSecrets, tolerations, runtimeClassName } = daemonSet.spec.template.spec;
  const daemon = containers.find((container) => container.name === 'daemon') ?? containers[0];
  const annotations = {
    [REQUEST_ANNOTATIONS.memory]: SIZE,
    [REQUEST_ANNOTATIONS.activity]: `${ACTIVITY_PERCENT}%`,
    [REQUEST_ANNOTATIONS.containers]: PROBE_CONTAINER,
  };
  const container = {
    name: PROBE_CONTAINER,
    image: daemon?.image,
    imagePullPolicy: daemon?.imagePullPolicy,
    // The wait for the lock ends early enough for the pod to say that it waited.
    args: ['doctor', `${INSIDE_FLAG}=${RESULT_FILE}`, `--timeout=${Math.ceil(timeoutMs / 2000)}s`],
    // CUDA images set both, and GKE's driver is found only by the first.
    env: [
      { name: 'LD_LIBRARY_PATH', value: '/usr/local/nvidia/lib:/usr/local/nvidia/lib64' },
      { name: 'NVIDIA_DRIVER_CAPABILITIES', value: 'compute,utility' },
    ],
    resources: {
      requests: { cpu: '100m', memory: '256Mi' },
      limits: { cpu: '1', memory: '1Gi' },
      ...(withClaim && { claims: [{ name: CLAIM }] }),
    },
    terminationMessagePath: RESULT_FILE,
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
  };
  return {
    metadata: { name, labels: LABELS, ...(!withClaim && { annotations }) },
    spec: {
      restartPolicy: 'Never',
      activeDeadlineSeconds: Math.ceil(timeoutMs / 1000) + BACKSTOP_SECONDS,
      terminationGracePeriodSeconds: 1,
      automountServiceAccountToken: false,
      enableServiceLinks: false,
      imagePullSecrets,
      tolerations,
      ...(node !== undefined && { affinity: affinityTo(node) }),
      // No webhook sees a pod with a claim, so it names the runtime class itself.
      ...(withClaim && { runtimeClassName, resourceClaims: [{ name: CLAIM, resourceClaimName: name }] }),
      securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
      containers: [container],
    },
  };
}

/** The pod owns its claim, so Kubernetes removes both together. */
export function probeClaim({ slices }: DraFacts, { metadata: { name, uid } }: Pod, node: string | undefined): object {
  const types = (ifRead(slices) ?? [])
    .filter(({ spec }) => spec.nodeName === (node ?? spec.nodeName))
    .flatMap(({ spec }) => spec.devices.map(({ attributes }) => attributes.type?.string));
  const onlyMig = types.includes(DEVICE_TYPES.mig) && !types.includes(DEVICE_TYPES.gpu);
  const exactly = {
    deviceClassName: onlyMig ? DRA_DRIVER.replace(DEVICE_TYPES.gpu, DEVICE_TYPES.mig) : DRA_DRIVER,
    capacity: { requests: { [CAPACITIES.memory]: SIZE, [CAPACITIES.activity]: String(ACTIVITY_PERCENT) } },
  };
  return {
    apiVersion: 'resource.k8s.io/v1',
    kind: 'ResourceClaim',
    metadata: { name, labels: LABELS, ownerReferences: [{ apiVersion: 'v1', kind: 'Pod', name, uid }] },
    spec: { devices: { requests: [{ name: CLAIM, exactly }] } },
  };
}
