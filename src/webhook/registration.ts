import {
  ADOPT_LABEL,
  ANNOTATION_PREFIX,
  API_GROUP,
  GPU_RESOURCE,
  MEMORY_RESOURCE,
  REQUEST_ANNOTATIONS as KEYS,
} from '../model/names.js';
import { quote, UserError } from '../model/user-error.js';
import { ASKS_ANOTHER_SYSTEM } from './adoption/condition.js';

/** Where the API server finds the webhook. */
export type WebhookEndpoint =
  { url: string } | { service: { namespace: string; name: string; port: number; path: string } };

/** As in the Kubernetes API: `caBundle` is PEM in base64. */
type ClientConfig = WebhookEndpoint & { caBundle: string };

const ANNOTATIONS = 'object.metadata.annotations';

const limitsMemory = (list: string): string =>
  `(has(${list}) && ${list}.exists(c, has(c.resources) && has(c.resources.limits) && ` +
  `'${MEMORY_RESOURCE}' in c.resources.limits && c.resources.limits['${MEMORY_RESOURCE}'] != '0'))`;

const ASKS_FOR_MEMORY = `${limitsMemory('object.spec.containers')} || ${limitsMemory('object.spec.initContainers')}`;

/** CEL for what `readRequest` decides, with a bad value counted as opting in so that the pod is denied. */
const OPTS_IN =
  `(has(${ANNOTATIONS}) && '${KEYS.share}' in ${ANNOTATIONS} ` +
  `? ${ANNOTATIONS}['${KEYS.share}'].trim().lowerAscii() != 'false' : ` +
  `(has(${ANNOTATIONS}) && '${KEYS.memory}' in ${ANNOTATIONS}) || ${ASKS_FOR_MEMORY})`;

const asksForResource = (list: string): string =>
  `(has(${list}) && ${list}.exists(c, has(c.resources) && has(c.resources.limits) && '${GPU_RESOURCE}' in c.resources.limits))`;

/** A mistyped key, a stray assignment, or what is left of an injection. A bare opt-out needs no review. */
const NEEDS_REVIEW = [
  `(has(${ANNOTATIONS}) && ${ANNOTATIONS}.exists(key, key.startsWith('${ANNOTATION_PREFIX}') && key != '${KEYS.share}'))`,
  ASKS_FOR_MEMORY,
  asksForResource('object.spec.containers'),
  asksForResource('object.spec.initContainers'),
].join(' || ');

function atAdoptRoute(config: ClientConfig): ClientConfig {
  if ('url' in config) return { ...config, url: new URL('adopt', config.url).href };
  return { ...config, service: { ...config.service, path: '/adopt' } };
}

/** Pods that opt in or are adopted wait for the webhook. Those that only mention gpubaton go ahead without it. No others reach it. */
export function webhookConfiguration({ clientConfig }: { clientConfig: ClientConfig }): object {
  const webhook = (name: string, failurePolicy: string, timeoutSeconds: number, expression: string): object => ({
    name: `${name}.${API_GROUP}`,
    clientConfig,
    rules: [{ operations: ['CREATE'], apiGroups: [''], apiVersions: ['v1'], resources: ['pods'], scope: 'Namespaced' }],
    // Our own pods, placeholders among them, start without the webhook.
    objectSelector: { matchExpressions: [{ key: 'app.kubernetes.io/name', operator: 'NotIn', values: ['gpubaton'] }] },
    matchConditions: [{ name, expression }],
    failurePolicy,
    timeoutSeconds,
    reinvocationPolicy: 'IfNeeded',
    sideEffects: 'None',
    admissionReviewVersions: ['v1'],
  });
  return {
    apiVersion: 'admissionregistration.k8s.io/v1',
    kind: 'MutatingWebhookConfiguration',
    metadata: { name: 'gpubaton' },
    webhooks: [
      // Adoption comes first, since the next entry refuses a pod that opts in and still asks for nvidia.com/gpu.
      {
        ...webhook('adopted', 'Fail', 10, ASKS_ANOTHER_SYSTEM),
        clientConfig: atAdoptRoute(clientConfig),
        namespaceSelector: { matchLabels: { [ADOPT_LABEL]: 'true' } },
      },
      webhook('opted-in', 'Fail', 10, OPTS_IN),
      webhook('not-opted-in', 'Ignore', 3, `!(${OPTS_IN}) && (${NEEDS_REVIEW})`),
      {
        ...webhook('resized', 'Fail', 10, OPTS_IN.replaceAll('object.', 'oldObject.')),
        rules: [
          {
            operations: ['UPDATE'],
            apiGroups: [''],
            apiVersions: ['v1'],
            resources: ['pods/resize'],
            scope: 'Namespaced',
          },
        ],
      },
    ],
  };
}

const SERVICE = /^([a-z\d-]+)\/([a-z\d-]+)(?::(\d{1,5}))?$/;
const ROUTE = '/mutate';

/** Reads `https://HOST[:PORT]` or `NAMESPACE/SERVICE[:PORT]`. `host` is the name that the API server will verify. */
export function parseEndpoint(text: string): { endpoint: WebhookEndpoint; host: string } {
  const [, namespace, name, port = '443'] = SERVICE.exec(text) ?? [];
  if (namespace && name && Number(port) >= 1 && Number(port) <= 65_535) {
    return {
      endpoint: { service: { namespace, name, port: Number(port), path: ROUTE } },
      host: `${name}.${namespace}.svc`,
    };
  }
  if (!text.startsWith('https://') || !URL.canParse(text)) {
    throw new UserError(`${quote(text)} is not an endpoint; write https://HOST:PORT or NAMESPACE/SERVICE`);
  }
  const url = new URL(text);
  if (url.username || url.password || url.search || url.hash) {
    throw new UserError("the API server takes no user, query or fragment in a webhook's URL; write https://HOST:PORT");
  }
  if (url.pathname === '/') url.pathname = ROUTE;
  return { endpoint: { url: url.href }, host: url.hostname.replace(/^\[|\]$/g, '') };
}
