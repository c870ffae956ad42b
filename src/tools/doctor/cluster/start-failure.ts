// Reads from a pod's status and events why its containers did not start, and knows what the usual messages mean.
import { printable } from '../../../model/printable.js';
import type { Pod, WarningEvent } from './facts.js';

export interface StartFailure {
  reason: string;
  message: string;
}

export interface Diagnosis {
  cause: string;
  fix: string;
  /** Whether the pod would fail in the same way without gpubaton. */
  isUnrelated?: true;
}

const CONTAINER_REASONS = ['StartError', 'ContainerCannotRun', 'CreateContainerError', 'RunContainerError'];
const SANDBOX_REASONS = ['FailedCreatePodSandBox', 'FailedPrepareDynamicResources', 'FailedMount'];
const MAX_QUOTED = 400;

/** The pod's own command or memory limit is at fault. */
const APPLICATION_FAULT = /\bexec: "|executable file .*not found|container init was OOM-killed|no command specified/;

/** The first match wins. */
const EXPLANATIONS: readonly (Diagnosis & { pattern: RegExp })[] = [
  {
    pattern: /unresolvable CDI devices.*management\.nvidia\.com\/gpu=(?!all)/,
    cause: "NVIDIA's runtime, as the GPU Operator sets it up, was given a GPU's bare UUID",
    fix: 'upgrade the chart with runtimeClassName=nvidia and deviceNames=auto, or set deviceNames=qualified',
  },
  {
    pattern: /unresolvable CDI devices.*gpu\.gpubaton\.io\//,
    cause: "the container runtime does not read the daemon's CDI specs",
    fix: "set dra.cdiDir to one of the runtime's CDI folders",
  },
  {
    pattern: /unresolvable CDI devices.*k8s\.device-plugin\.nvidia\.com\//,
    cause: "the node has no CDI spec from NVIDIA's device plugin",
    fix: 'keep that plugin running with a CDI strategy, or set gpuBy=env and runtimeClassName=nvidia',
  },
  {
    pattern:
      /(?:unresolvable CDI devices|device error:).*runtime\.nvidia\.com\/gpu=|runtime\.nvidia\.com\/gpu=.*unknown device/,
    cause: "the node's runtime takes bare UUIDs, and was given a qualified device name",
    fix: 'set deviceNames=uuid',
  },
  {
    pattern: /unresolvable CDI devices/,
    cause: 'no CDI spec on the node names the GPU',
    fix: 'under the GPU Operator, set runtimeClassName: nvidia in the chart and in the pod; elsewhere run "nvidia-ctk cdi generate --output=/etc/cdi/nvidia.yaml" on the node, or set cdiKind to the kind of its spec',
  },
  {
    pattern: /not supported when requesting other CDI devices/,
    cause: "the container asks NVIDIA's runtime for other CDI devices beside its shared GPU",
    fix: "take NVIDIA's CDI annotations and resources out of the pod",
  },
  {
    pattern: /no runtime for .* is configured|failed to find runtime handler|RuntimeHandler .* not supported/,
    cause: "the node's container runtime lacks the handler of the pod's RuntimeClass",
    fix: 'run "nvidia-ctk runtime configure" on the node and restart its runtime, or correct runtimeClassName',
  },
  {
    pattern: /unsatisfied condition: cuda|requirements not met/,
    cause: "the image needs a newer CUDA than the node's driver has",
    fix: 'upgrade the driver, or use an image with an older CUDA',
    isUnrelated: true,
  },
  {
    pattern: /driver not loaded|DRIVER_NOT_LOADED|libnvidia-ml|initiali[sz]e NVML|LIBRARY_NOT_FOUND|version mismatch/i,
    cause: "NVIDIA's runtime cannot use the node's driver",
    fix: 'install the driver, or reboot after its upgrade, until nvidia-smi works on the node',
  },
  {
    pattern: /unknown device|failed to get device handle/,
    cause: 'the node no longer has the GPU that the pod was given',
    fix: 'compare "nvidia-smi -L" on the node with "kubectl get gpunodes -o yaml"',
  },
  {
    pattern: /\/dev\/nvidia[\w-]*.*(?:no such file|not a device)/,
    cause: "the node lacks one of the driver's device nodes",
    fix: 'run "nvidia-modprobe -u -c 0" on the node',
  },
  {
    pattern: /\/(?:opt|run)\/gpubaton|ld\.so\.preload|volume "gpubaton-/,
    cause: "the library or the daemon's socket cannot be mounted from the node",
    fix: 'see that the daemon runs there, and that daemon.libraryDir is writable',
  },
  {
    pattern:
      /no healthy devices|unhealthy devices|unregistered device|(?:DRA driver|plugin name) .* not (?:registered|found)/,
    cause: 'the daemon offered the kubelet no healthy GPU when the pod came, as after a reboot',
    fix: 'get the daemon on that node Ready, with a healthy GPU',
  },
  {
    pattern: /failRequestsGreaterThanOne/,
    cause: 'the container asks for more than one replica of a GPU',
    fix: 'ask for 1',
    isUnrelated: true,
  },
  {
    pattern: /failed to (?:setup|set up|create pod) network/,
    cause: "the node's network plugin failed",
    fix: "read that plugin's log",
    isUnrelated: true,
  },
];

/** Runtimes put the cause last, after much wrapping. */
export function excerpt(message: string): string {
  const line = printable(message.trim().replace(/\s+/g, ' '));
  return line.length > MAX_QUOTED ? `…${line.slice(-MAX_QUOTED)}` : line;
}

export const statusesOf = ({ status }: Pod): Pod['status']['containerStatuses'] => [
  ...status.initContainerStatuses,
  ...status.containerStatuses,
];

/** Only its Events say why a pod has no sandbox. */
export const awaitsSandbox = (pod: Pod): boolean =>
  pod.spec.nodeName !== undefined &&
  pod.status.phase === 'Pending' &&
  !pod.status.conditions.some(({ type, status }) => type === 'PodReadyToStartContainers' && status === 'True');

function fromEvents(pod: Pod, events: readonly WarningEvent[]): StartFailure | undefined {
  if (!awaitsSandbox(pod)) return undefined;
  return events
    .filter(({ involvedObject, reason }) => involvedObject.uid === pod.metadata.uid && SANDBOX_REASONS.includes(reason))
    .filter(({ reason, message }) => reason !== 'FailedMount' || message.includes('volume "gpubaton-'))
    .sort((a, b) => (a.lastTimestamp ?? '').localeCompare(b.lastTimestamp ?? ''))
    .at(-1);
}

/** Nothing for a container that started and then crashed, or that has started since. */
export function startFailureOf(pod: Pod, events: readonly WarningEvent[] = []): StartFailure | undefined {
  if (pod.status.reason === 'UnexpectedAdmissionError')
    return { reason: pod.status.reason, message: pod.status.message };
  const failure = statusesOf(pod)
    .flatMap(({ state, lastState }) => (state.waiting ? [state.waiting, lastState.terminated] : [state.terminated]))
    .find((state) => state && CONTAINER_REASONS.includes(state.reason) && !APPLICATION_FAULT.test(state.message));
  return failure ?? fromEvents(pod, events);
}

export function explain({ message }: StartFailure): Diagnosis | undefined {
  const line = message.replace(/\s+/g, ' ');
  return EXPLANATIONS.find(({ pattern }) => pattern.test(line));
}

export const UNKNOWN_FAILURE: Diagnosis = {
  cause: 'the cause is not one that this command knows',
  fix: 'read "kubectl describe pod" of it, and the log of the container runtime on its node',
};

export const quoteFailure = ({ reason, message }: StartFailure): string => `${excerpt(reason)}: ${excerpt(message)}`;
