import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import type { Cluster as LibraryCluster, KubeConfig } from '@kubernetes/client-node';
import { parse } from 'yaml';
import { z } from 'zod';
import { messageOf, quote, UserError } from '../model/user-error.js';

export interface ConnectOptions {
  kubeconfig?: string;
  context?: string;
}

/** client-node's cluster entry, with what this file adds to it. */
export interface Cluster extends LibraryCluster {
  /** Whether it comes from the pod's service account, and not from a kubeconfig. */
  isOfThisPod?: boolean;
  /** These two are only passed on to a credential plugin. */
  disableCompression?: boolean;
  execConfig?: unknown;
}

const EXEC_EXTENSION = 'client.authentication.k8s.io/exec';
const SERVICE_ACCOUNT_TOKEN = '/var/run/secrets/kubernetes.io/serviceaccount/token';

/** client-node is slow to import, so a run without a cluster never imports it. */
async function emptyConfig(): Promise<KubeConfig> {
  const library = await import('@kubernetes/client-node');
  return new library.KubeConfig();
}

const usersSchema = z.object({
  users: z.array(z.object({ name: z.string(), user: z.object({ tokenFile: z.string().optional() }).nullish() })),
});

/** client-node ignores kubectl's `tokenFile` key, but can follow a rotating file when told this way. */
function useTokenFiles(config: KubeConfig, document: unknown, directory: string): void {
  for (const { name, user } of usersSchema.safeParse(document).data?.users ?? []) {
    if (!user?.tokenFile) continue;
    const authProvider = { name: 'tokenFile', config: { tokenFile: resolve(directory, user.tokenFile) } };
    Object.assign(config.getUser(name) ?? {}, { authProvider });
  }
}

/** As in kubectl, a plugin's relative path starts at the kubeconfig, and a bare name is looked for on PATH. */
function resolvePluginPaths(config: KubeConfig, directory: string): void {
  for (const user of config.users) {
    const exec = user.exec as { command?: unknown } | null | undefined;
    if (typeof exec?.command === 'string' && exec.command.includes('/'))
      exec.command = resolve(directory, exec.command);
  }
}

const clusterExtrasSchema = z.object({
  'disable-compression': z.boolean().optional(),
  extensions: z.array(z.object({ name: z.string(), extension: z.unknown().optional() })).nullish(),
});
const clustersSchema = z.object({ clusters: z.array(z.object({ name: z.string(), cluster: clusterExtrasSchema })) });

function keepClusterExtras(config: KubeConfig, document: unknown): void {
  for (const { name, cluster } of clustersSchema.safeParse(document).data?.clusters ?? []) {
    Object.assign(config.getCluster(name) ?? {}, {
      disableCompression: cluster['disable-compression'],
      execConfig: cluster.extensions?.find((each) => each.name === EXEC_EXTENSION)?.extension,
    });
  }
}

async function readConfig(file: string): Promise<KubeConfig | undefined> {
  try {
    const document: unknown = parse(readFileSync(file, 'utf8'), { logLevel: 'error' });
    if (document === null) return undefined;
    const config = await emptyConfig();
    config.loadFromFile(file);
    useTokenFiles(config, document, dirname(file));
    resolvePluginPaths(config, dirname(file));
    keepClusterExtras(config, document);
    return config;
  } catch (error) {
    // The rest of a YAML error quotes the file, credentials included.
    const [cause = ''] = messageOf(error).split(/:?\n/);
    throw new UserError(`cannot read the kubeconfig ${file} (${cause}); fix it, or name another with --kubeconfig`);
  }
}

/** As in kubectl, the first file to give a name or a current context wins. Look-ups take the first match. */
async function mergeConfigs(files: string[]): Promise<KubeConfig | undefined> {
  const [first, ...rest] = (await Promise.all(files.map(readConfig))).filter((config) => config !== undefined);
  if (!first) return undefined;
  for (const config of rest) {
    first.clusters.push(...config.clusters);
    first.users.push(...config.users);
    first.contexts.push(...config.contexts);
    first.currentContext ||= config.currentContext;
  }
  return first;
}

async function findConfig(kubeconfig: string | undefined): Promise<KubeConfig | undefined> {
  if (kubeconfig !== undefined) return readConfig(kubeconfig);
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST } = process.env;
  if (KUBECONFIG) return mergeConfigs(KUBECONFIG.split(delimiter).filter((file) => existsSync(file)));
  if (KUBERNETES_SERVICE_HOST && existsSync(SERVICE_ACCOUNT_TOKEN)) {
    const config = await emptyConfig();
    config.loadFromCluster();
    Object.assign(config.getCurrentCluster() ?? {}, { isOfThisPod: true });
    return config;
  }
  const personal = join(homedir(), '.kube', 'config');
  return existsSync(personal) ? readConfig(personal) : undefined;
}

function selectContext(config: KubeConfig | undefined, context: string): void {
  const names = config?.contexts.map(({ name }) => name) ?? [];
  if (!config || !names.includes(context)) {
    const fix = names.length > 0 ? `choose from ${names.map(quote).join(', ')}` : 'name one that has with --kubeconfig';
    throw new UserError(`the kubeconfig has no context ${quote(context)}; ${fix}`);
  }
  config.setCurrentContext(context);
  if (!config.getCurrentCluster()) {
    throw new UserError(`the kubeconfig lacks the cluster of context ${quote(context)}; add it, or use --context`);
  }
}

/** The configuration with its context chosen, or nothing if no cluster is configured and none was asked for. */
export async function loadKubeconfig({ kubeconfig, context }: ConnectOptions): Promise<KubeConfig | undefined> {
  const config = await findConfig(kubeconfig);
  const chosen = context ?? (config?.currentContext || undefined);
  if (chosen !== undefined) {
    selectContext(config, chosen);
    return config;
  }
  if (kubeconfig === undefined) return undefined;
  throw new UserError(`the kubeconfig ${kubeconfig} has no current context; set one, or name one with --context`);
}
