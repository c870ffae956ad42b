import { expect } from '@jest/globals';
import { mutatePod } from '../../src/webhook/mutate.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';

export const LIBRARY = '/opt/gpubaton/lib/libgpubaton.so';

export const prefixed = (keys) =>
  Object.fromEntries(Object.entries(keys).map(([key, value]) => [`gpubaton.io/${key}`, value]));

/** `keys` are annotations without their prefix. */
export const pod = (keys = { memory: '8Gi' }, spec = {}) => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: { name: 'p', annotations: prefixed(keys) },
  spec: { containers: [{ name: 'app' }], ...spec },
});

/** The pod with annotations set or, where undefined, removed. */
export const edited = (object, keys) =>
  JSON.parse(
    JSON.stringify({
      ...object,
      metadata: { ...object.metadata, annotations: { ...object.metadata.annotations, ...prefixed(keys) } },
    }),
  );

export const review = (object, request = {}) => ({
  apiVersion: 'admission.k8s.io/v1',
  kind: 'AdmissionReview',
  request: { uid: 'u-1', kind: { group: '', version: 'v1', kind: 'Pod' }, operation: 'CREATE', object, ...request },
});

export const patchOf = ({ patch }) => (patch ? JSON.parse(Buffer.from(patch, 'base64').toString()) : []);

/** Every admission is also checked to leave its argument alone and to be idempotent. */
export function admit(object, changes = {}) {
  const settings = { ...DEFAULT_SETTINGS, ...changes };
  const before = JSON.stringify(object);
  const outcome = mutatePod(object, settings);
  expect(outcome.errors).toBeUndefined();
  expect(JSON.stringify(object)).toBe(before);
  expect(mutatePod(outcome.pod, settings).pod).toEqual(outcome.pod);
  return { ...outcome, spec: outcome.pod.spec };
}

export const containersOf = (spec) => [...(spec.initContainers ?? []), ...spec.containers];

/** A model of the kubelet's environment. `sources` holds the data of ConfigMaps and Secrets, by name. */
export function kubeletEnv({ env, envFrom }, sources = {}, annotations = {}) {
  const values = {};
  for (const { prefix = '', configMapRef, secretRef } of envFrom ?? []) {
    const data = sources[(configMapRef ?? secretRef).name] ?? {};
    for (const [key, value] of Object.entries(data)) values[prefix + key] = value;
  }
  for (const { name, value = '', valueFrom } of env ?? []) {
    const reference = valueFrom?.configMapKeyRef ?? valueFrom?.secretKeyRef;
    const found = reference && sources[reference.name]?.[reference.key];
    const [, annotation] = /^metadata\.annotations\['(.+)'\]$/.exec(valueFrom?.fieldRef?.fieldPath ?? '') ?? [];
    if (annotation) values[name] = annotations[annotation] ?? '';
    else if (!reference) values[name] = value.replace(/\$\((\w+)\)/g, (written, other) => values[other] ?? written);
    else if (found !== undefined) values[name] = found;
    else if (!reference.optional) throw new Error(`${reference.name} has no key ${reference.key}`);
  }
  return values;
}

export const preloaded = (container, sources) =>
  (kubeletEnv(container, sources).LD_PRELOAD ?? '').split(/[: ]/).filter(Boolean);
