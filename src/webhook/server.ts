import { X509Certificate } from 'node:crypto';
import { createServer } from 'node:https';
import type { KubeClient } from '../kube/client.js';
import { WEBHOOK_LIMITS } from '../system/http/limits.js';
import { createGuardedServer } from '../system/http/server.js';
import { closeServer, listen, type ListenAddress } from '../system/net/listen.js';
import type { Logger } from '../system/log.js';
import { Metrics } from '../system/metrics.js';
import { createApp } from './app.js';
import { watchDirectory } from '../pki/watch-directory.js';
import type { RotatorOptions } from '../pki/rotation/rotator.js';
import type { CertificateSource } from '../pki/source.js';
import { DEFAULT_SETTINGS, type MutationSettings } from './settings.js';

interface CommonOptions {
  address: ListenAddress;
  /** The names by which the API server calls the webhook, besides loopback and the address. */
  dnsNames?: readonly string[];
  settings?: MutationSettings;
  limitsClient?: KubeClient;
  log: Logger;
}

/** `certDir` has tls.crt and tls.key, or gets them and ca.crt. */
export type WebhookOptions = CommonOptions & ({ certDir: string } | { rotator: Omit<RotatorOptions, 'hosts' | 'log'> });

export interface RunningWebhook {
  port: number;
  /** Keeps answering, but turns unready and ends keep-alive, so that callers move to other replicas. */
  drain(): void;
  /** Lets calls under way finish. */
  stop(): Promise<void>;
}

/** The hosts that a certificate issued for these options is to cover. */
function hostsOf({ address: { host }, dnsNames = [] }: WebhookOptions): string[] {
  return host === undefined || host === '0.0.0.0' || host === '::' ? [...dnsNames] : [host, ...dnsNames];
}

async function certificatesFor(options: WebhookOptions): Promise<CertificateSource> {
  const { dnsNames = [], log } = options;
  if ('certDir' in options) return watchDirectory(options.certDir, hostsOf(options), dnsNames, log);
  const { createCertificateRotator } = await import('../pki/rotation/rotator.js');
  return createCertificateRotator({ ...options.rotator, hosts: dnsNames, log });
}

export async function startWebhook(options: WebhookOptions): Promise<RunningWebhook> {
  const { address, settings = DEFAULT_SETTINGS, log } = options;
  const certificates = await certificatesFor(options);
  let isDraining = false;
  const whyNotReady = (): string | undefined => (isDraining ? 'stopping' : certificates.whyNotReady());
  let served = certificates.first.cert;
  const metrics = new Metrics();
  metrics.certificateExpiry(() => new X509Certificate(served).validTo);
  const server = createGuardedServer(
    { limits: WEBHOOK_LIMITS, log },
    createApp({ settings, log, whyNotReady, metrics, limitsClient: options.limitsClient }),
    (limits, listener) => createServer({ ...limits, ...certificates.first }, listener),
  );
  server.prependListener('request', (_request, response) => {
    if (isDraining) response.setHeader('Connection', 'close');
  });

  const port = await listen(server, address);
  const stopping = new AbortController();
  const watching = certificates.watch(({ cert, key }) => {
    server.setSecureContext({ cert, key });
    served = cert;
  }, stopping.signal);
  log.info({ port }, 'listening');
  return {
    port,
    drain: () => {
      isDraining = true;
    },
    stop: async () => {
      stopping.abort();
      await Promise.all([watching, closeServer(server)]);
    },
  };
}
