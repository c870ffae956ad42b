// Tells a pod's application from the proxies and helpers beside it, for a pod that does not name its GPU containers.
import { z } from 'zod';
import { tryParseJson } from '../model/json.js';
import type { Annotations } from '../model/names.js';
import { wholeQuantity } from '../model/quantity.js';
import { MiB } from '../model/size.js';
import type { TargetContainer } from './mutation.js';
import type { Container } from './pod.js';
import { ownMemory } from './steps/memory.js';

const DEFAULT_CONTAINER = 'kubectl.kubernetes.io/default-container';
const ISTIO_STATUS = 'sidecar.istio.io/status';
const istioStatus = z.object({ containers: z.array(z.string()).nullish() });

const anyOf = (...patterns: string[]): string => `(?:${patterns.join('|')})`;

/** Programs that run beside an application, as containers and images name them. */
const HELPER = new RegExp(
  `^${anyOf(
    ...['(?:istio|linkerd2?|queue|oauth2?|kube-rbac|cloud-?sql)-proxy', 'proxyv2', 'envoy', 'kuma-(?:dp|sidecar)'],
    ...['consul-dataplane', 'vault(?:-agent)?', 'daprd', 'argoexec', 'fluent-?bit', 'fluentd', 'filebeat', 'promtail'],
    ...['otc-container', 'opentelemetry-collector(?:-contrib)?', 'jaeger-agent', 'git-sync'],
  )}$`,
);
/** Injectors set these variables on their own containers only. */
const HELPER_VARIABLE = /^(?:LINKERD2_PROXY_|ISTIO_META_|QUEUE_SERVING_PORT$|VAULT_CONFIG$)/;
const HELPER_ROLE = /(?:^|-)(?:proxy|sidecar|exporter|shipper|forwarder|reloader|logs?|logger|logging|metrics)(?:-|$)/;

const GPU_IMAGE = /cuda|torch|tensorflow|triton|tensorrt|vllm|sglang|ollama|rapids|\bjax\b|\bgpu\b/;
const GPU_VARIABLE = /^(?:CUDA_(?!VISIBLE_DEVICES$)|NCCL_|PYTORCH_|TORCH_|VLLM_|XLA_)/;
/** Argo, KServe, Knative and Kubeflow give the user's container these names. */
const APPLICATION_NAMES = ['main', 'kserve-container', 'user-container', 'pytorch', 'tensorflow'];

/** A CUDA process hardly starts within a smaller limit. */
const SMALLEST_CUDA_LIMIT = wholeQuantity(512 * MiB);

const imageName = ({ image }: Container): string =>
  /([^/:@]*)(?::[^/]*)?(?:@.*)?$/.exec((image ?? '').slice(-512))?.[1] ?? '';
const sets = ({ env }: Container, pattern: RegExp): boolean => (env ?? []).some(({ name }) => pattern.test(name));

const showsGpuUse = (container: Container): boolean =>
  GPU_IMAGE.test(container.image ?? '') || sets(container, GPU_VARIABLE);

export function isHelper(container: Container, annotations: Annotations): boolean {
  const { name } = container;
  if (tryParseJson(istioStatus, annotations[ISTIO_STATUS] ?? '')?.containers?.includes(name)) return true;
  if (HELPER.test(name) || HELPER.test(imageName(container))) return true;
  if (name === 'wait' && sets(container, /^ARGO_/)) return true;
  return sets(container, HELPER_VARIABLE) && !showsGpuUse(container);
}

/** Those that pass, or all if none does. */
function prefer(targets: TargetContainer[], passes: (target: TargetContainer) => boolean): TargetContainer[] {
  const passing = targets.filter(passes);
  return passing.length > 0 ? passing : targets;
}

function likeliest(targets: TargetContainer[]): TargetContainer | undefined {
  const hasRoomForCuda = ({ container, before }: TargetContainer): boolean => {
    const { limit } = ownMemory(container, before?.swap);
    return limit === 0n || limit >= SMALLEST_CUDA_LIMIT;
  };
  const roomy = prefer(
    prefer(targets, ({ container }) => !HELPER_ROLE.test(container.name)),
    hasRoomForCuda,
  );
  // Size says little, since a cache or a database beside the application may be the larger.
  return roomy[0];
}

/** The container that is taken to use the GPU. `isGuess` if only sizes, loose names or the order spoke for it. */
export function findApplication(
  targets: TargetContainer[],
  annotations: Annotations,
): { target?: TargetContainer; isGuess: boolean } {
  const own = prefer(targets, ({ container }) => !isHelper(container, annotations));
  const settled =
    own.find(({ container }) => container.name === annotations[DEFAULT_CONTAINER]) ??
    // A container that was added since, by another webhook or by kubectl debug, does not take the swap over.
    own.find(({ before }) => before?.swap);
  if (settled) return { target: settled, isGuess: false };
  const candidates = prefer(
    prefer(own, ({ container }) => showsGpuUse(container)),
    ({ container }) => APPLICATION_NAMES.includes(container.name),
  );
  return { target: likeliest(candidates), isGuess: candidates.length > 1 };
}
