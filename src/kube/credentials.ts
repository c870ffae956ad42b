import { readFileSync } from 'node:fs';
import type { RequestOptions } from 'node:https';
import type { KubeConfig, User } from '@kubernetes/client-node';
import type { Deadline } from './deadline.js';
import { ExecPlugin } from './exec-plugin.js';
import type { Cluster } from './kubeconfig.js';

export interface RequestCredentials {
  /** The TLS options and the headers of a request. */
  options: RequestOptions;
  /** Call this if the API server refuses the credentials. Absent if there is no way to get new ones. */
  discard?: () => void;
}

export type CredentialSource = (signal: AbortSignal, deadline?: Deadline) => Promise<RequestCredentials>;

const KEEP_FILES_MS = 5000;

/** Rejects when `signal` aborts. The work itself goes on, since other requests may be waiting for it. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Caches client-node's options, since it reads the certificate files and builds an agent on every call. */
function fromLibrary(config: KubeConfig): (signal: AbortSignal) => Promise<RequestOptions> {
  const provider = (config.getCurrentUser()?.authProvider as { name?: string } | undefined)?.name ?? 'tokenFile';
  // Only client-node knows when an auth provider's token expires.
  const keepMs = provider === 'tokenFile' ? KEEP_FILES_MS : 0;
  let kept: { options: RequestOptions; until: number } | undefined;
  return async (signal) => {
    if (kept && performance.now() < kept.until) return kept.options;
    const options: RequestOptions = { headers: {} };
    await unlessAborted(config.applyToHTTPSOptions(options), signal);
    kept = { options, until: performance.now() + keepMs };
    return options;
  };
}

function describeCluster(cluster: Cluster): object {
  return {
    server: cluster.server,
    'tls-server-name': cluster.tlsServerName || undefined,
    'insecure-skip-tls-verify': (cluster.server.startsWith('https:') && cluster.skipTLSVerify) || undefined,
    'certificate-authority-data': cluster.caFile ? readFileSync(cluster.caFile, 'base64') : cluster.caData,
    'proxy-url': cluster.proxyUrl || undefined,
    'disable-compression': cluster.disableCompression || undefined,
    config: cluster.execConfig ?? null,
  };
}

/** As in kubectl, a plugin is not run for a user who has other credentials. */
const hasOwnCredentials = (user: User): boolean =>
  Boolean(user.token || user.authProvider || user.username) ||
  Boolean((user.certData || user.certFile) && (user.keyData || user.keyFile));

/** Rotated credentials are picked up. */
export function credentialsOf(config: KubeConfig, cluster: Cluster): CredentialSource {
  const user = config.getCurrentUser();
  const plugin =
    user?.exec && !hasOwnCredentials(user) ? new ExecPlugin(user.exec, () => describeCluster(cluster)) : undefined;
  // client-node would run the plugin too: with its prompts hidden, and for every request unless its token expires.
  if (user) Object.assign(user, { exec: undefined });
  const readOptions = fromLibrary(config);

  return async (signal, deadline) => {
    const options = await readOptions(signal);
    if (!plugin) return { options };
    const login = unlessAborted(plugin.getCredential(), signal);
    const isAwaited = deadline && (deadline.awaitsAnyLogin || plugin.isInteractive);
    const credential = await (isAwaited ? deadline.excluding(login) : login);
    const { token, keyPair } = credential;
    const headers = { ...(options.headers as object), ...(token && { Authorization: `Bearer ${token}` }) };
    return { options: { ...options, ...keyPair, headers }, discard: () => plugin.discard(credential) };
  };
}
