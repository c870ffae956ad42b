import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parse } from 'yaml';
import { z } from 'zod';
import type { KubeClient } from '../../../kube/client.js';
import { podsPath } from '../../../kube/pods.js';
import { GPU_NODES_PATH, gpuNodeSchema } from '../../../model/inventory.js';
import { REQUEST_ANNOTATIONS } from '../../../model/names.js';
import { messageOf, UserError } from '../../../model/user-error.js';
import { DRA_DRIVER } from '../../../node-daemon/dra/names.js';
import { PACKAGE_ROOT } from '../../../system/native/paths.js';
import { ifRead, type Fact } from '../finding.js';
import * as schemas from './facts.js';
import type {
  AnnotationsFacts,
  ClusterFacts,
  CommonFacts,
  Crd,
  Deployment,
  DraFacts,
  PodFacts,
  Secret,
} from './facts.js';
import { gatherPods } from './gather-pods.js';
import { argsOf, DRA_API, hasGpuResource, NAMES, secretNameOf } from './objects.js';
import { FactReader } from './reader.js';

export interface ClusterOptions {
  /** The namespace of gpubaton itself, which is looked for if it is not given. */
  namespace?: string | undefined;
  podNamespace: string;
}

const SHIPPED_CRD = join(PACKAGE_ROOT, 'deploy/helm/gpubaton/crds/gpunodes.yaml');
const OURS = { labelSelector: 'app.kubernetes.io/name=gpubaton' };
const TRIAL_NAME = { generateName: 'gpubaton-doctor-' };

/** The pod passes the `restricted` level and the commonest quotas, so that a refusal is likely to be about gpubaton. */
const TRIAL_POD = {
  metadata: { ...TRIAL_NAME, annotations: { [REQUEST_ANNOTATIONS.memory]: '1Gi' } },
  spec: {
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [
      {
        name: 'main',
        image: 'gpubaton-doctor:never-pulled',
        resources: { limits: { cpu: '100m', memory: '128Mi' } },
        securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
      },
    ],
  },
};

async function readShippedCrd(): Promise<Fact<Crd>> {
  try {
    return { value: schemas.crdSchema.parse(parse(await readFile(SHIPPED_CRD, 'utf8'))) };
  } catch {
    return { unread: `cannot read ${SHIPPED_CRD} to compare with`, fix: 'install this command again' };
  }
}

/** As the first request, this one also reports an API server that is unreachable or rejects the user. */
async function readVersion(client: KubeClient): Promise<string> {
  try {
    return z.object({ gitVersion: z.string() }).parse(await client.request('GET', '/version')).gitVersion;
  } catch (error) {
    const cause = error instanceof z.ZodError ? 'it is not a Kubernetes API server' : messageOf(error);
    throw new UserError(`cannot use the cluster (${cause}); see that kubectl works, or check this machine with --host`);
  }
}

/** Resolves every property of an object, side by side. */
async function settle<T extends object>(pending: { [K in keyof T]: T[K] | Promise<T[K]> }): Promise<T> {
  const entries = Object.entries(pending).map(async ([key, value]) => [key, await value]);
  return Object.fromEntries(await Promise.all(entries)) as T;
}

async function gatherCommon(read: FactReader, namespace: string, serverVersion: string): Promise<CommonFacts> {
  const path = `/apis/apps/v1/namespaces/${namespace}/daemonsets/${NAMES.daemon}`;
  const daemonSet = await read.get(`daemonsets in ${namespace}`, path, schemas.daemonSetSchema);
  const template = ifRead(daemonSet)?.spec.template;
  const daemonPod = template && { metadata: { ...template.metadata, ...TRIAL_NAME }, spec: template.spec };
  const crdPath = `/apis/apiextensions.k8s.io/v1/customresourcedefinitions/${NAMES.crd}`;
  return settle<CommonFacts>({
    now: Date.now(),
    serverVersion,
    namespace,
    daemonSet,
    daemonAdmission: daemonPod
      ? read.dryRun(namespace, daemonPod)
      : 'unread' in daemonSet
        ? daemonSet
        : { value: undefined },
    namespaceObject: read.get(`the namespace ${namespace}`, `/api/v1/namespaces/${namespace}`, schemas.namedSchema),
    crd: read.get('customresourcedefinitions', crdPath, schemas.crdSchema),
    shippedCrd: readShippedCrd(),
    ownPods: read.list(`pods in ${namespace}`, podsPath(namespace), schemas.podSchema, OURS),
    nodes: read.list('nodes', '/api/v1/nodes', schemas.nodeSchema),
    gpuNodes: read.list('gpunodes', GPU_NODES_PATH, gpuNodeSchema),
    runtimeClasses: read.list('runtimeclasses', '/apis/node.k8s.io/v1/runtimeclasses', schemas.namedSchema),
  });
}

async function gatherSharingPods(
  read: FactReader,
  common: CommonFacts,
): Promise<PodFacts & Pick<AnnotationsFacts, 'sharingPods'>> {
  const facts = await gatherPods(read, common, false);
  if ('unread' in facts.gpuPods) return { ...facts, sharingPods: facts.gpuPods };
  const value = facts.gpuPods.value.filter((pod) => hasGpuResource(pod) && pod.status.phase !== 'Failed');
  return { ...facts, sharingPods: { value } };
}

async function gatherAnnotations(
  read: FactReader,
  common: CommonFacts,
  podNamespace: string,
): Promise<AnnotationsFacts> {
  const { namespace } = common;
  const inNamespace = <T>(
    api: string,
    kind: string,
    name: string,
    schema: z.ZodType<T>,
  ): Promise<Fact<T | undefined>> =>
    read.get(`${kind} in ${namespace}`, `${api}/namespaces/${namespace}/${kind}/${name}`, schema);
  const deployment = (name: string): Promise<Fact<Deployment | undefined>> =>
    inNamespace('/apis/apps/v1', 'deployments', name, schemas.deploymentSchema);
  async function secretOf(owner: Fact<Deployment | undefined>): Promise<Fact<Secret | undefined>> {
    if ('unread' in owner) return owner;
    const name = secretNameOf(owner.value);
    return name ? inNamespace('/api/v1', 'secrets', name, schemas.secretSchema) : { value: undefined };
  }

  const [webhook, bundled] = await Promise.all([deployment(NAMES.webhook), deployment(NAMES.scheduler)]);
  const scheduler = 'value' in bundled && !bundled.value ? await deployment(NAMES.extender) : bundled;
  const leaseName = ifRead(scheduler)?.metadata.name ?? NAMES.scheduler;
  const registrationPath = `/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations/${NAMES.registration}`;
  return settle<AnnotationsFacts>({
    ...common,
    mode: 'annotations',
    podNamespace,
    webhook,
    scheduler,
    registration: read.get('mutatingwebhookconfigurations', registrationPath, schemas.registrationSchema),
    webhookSecret: secretOf(webhook),
    extenderSecret: secretOf(scheduler),
    admission: read.dryRun(podNamespace, TRIAL_POD),
    lease: inNamespace('/apis/coordination.k8s.io/v1', 'leases', leaseName, schemas.leaseSchema),
    quotas: read.list('resourcequotas in all namespaces', '/api/v1/resourcequotas', schemas.quotaSchema),
    ...(await gatherSharingPods(read, common)),
  });
}

async function findNamespace(read: FactReader): Promise<string> {
  const found = ifRead(await read.list('daemonsets', '/apis/apps/v1/daemonsets', schemas.namedSchema, OURS));
  return found?.find(({ metadata }) => metadata.name === NAMES.daemon)?.metadata.namespace ?? NAMES.namespace;
}

/** Creates nothing: its only writes are two dry runs. */
export async function gatherCluster(client: KubeClient, options: ClusterOptions): Promise<ClusterFacts> {
  const serverVersion = await readVersion(client);
  const read = new FactReader(client);
  const [common, deviceClass] = await Promise.all([
    gatherCommon(read, options.namespace ?? (await findNamespace(read)), serverVersion),
    read.get('deviceclasses', `${DRA_API}/deviceclasses/${DRA_DRIVER}`, schemas.namedSchema),
  ]);
  const daemonSet = ifRead(common.daemonSet);
  const isDra = daemonSet ? argsOf(daemonSet).includes('--dra') : ifRead(deviceClass) !== undefined;
  if (!isDra) return gatherAnnotations(read, common, options.podNamespace);
  const query = { fieldSelector: `spec.driver=${DRA_DRIVER}` };
  const slices = read.list('resourceslices', `${DRA_API}/resourceslices`, schemas.sliceSchema, query);
  const pods = await gatherPods(read, common, true);
  return settle<DraFacts>({ ...common, mode: 'dra', deviceClass, slices, ...pods });
}
