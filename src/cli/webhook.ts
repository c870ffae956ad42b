import { setTimeout as sleep } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import type { KubeClient } from '../kube/client.js';
import { parseDuration } from '../model/duration.js';
import { UserError } from '../model/user-error.js';
import { parseListenAddress } from '../system/net/listen.js';
import type { LogLevel } from '../system/log.js';
import { stopSignal } from '../system/stop-signal.js';
import { addCertificateOptions, rotatorOptions, type CertificateOptions } from './certificate-options.js';
import { addMutationOptions, mutationSettings, type MutationOptions } from './mutation-options.js';
import { logLevelOption, parseFlag } from './options.js';

interface WebhookOptions extends MutationOptions, CertificateOptions {
  listen: string;
  shutdownDelay?: number;
  explainLimits?: boolean;
  printRegistration?: string;
  logLevel: LogLevel;
}

async function printRegistration(target: string, { certDir, dnsName = [] }: WebhookOptions): Promise<void> {
  if (certDir === undefined) throw new UserError('--print-registration needs a certificate to trust; add --cert-dir');
  const { formatDocuments } = await import('../files/print.js');
  const { parseEndpoint, webhookConfiguration } = await import('../webhook/registration.js');
  const { verifyKeyPair } = await import('../pki/key-pair.js');
  const { covers } = await import('../pki/pem.js');
  const { ensureCertificate, readAuthority, readKeyPair } = await import('../pki/directory.js');
  const { endpoint, host } = parseEndpoint(target);
  await ensureCertificate(certDir, [host, ...dnsName]);
  if (!covers(verifyKeyPair(certDir, await readKeyPair(certDir)), host)) {
    throw new UserError(
      `the certificate in ${certDir} is not valid for ${host}; name an empty directory to have one issued`,
    );
  }
  const caBundle = Buffer.from(await readAuthority(certDir)).toString('base64');
  process.stdout.write(formatDocuments([webhookConfiguration({ clientConfig: { ...endpoint, caBundle } })]));
}

async function connectForLimits(options: WebhookOptions): Promise<KubeClient> {
  const { connect } = await import('../kube/client.js');
  const client = await connect(options);
  if (client) return client;
  throw new UserError('--explain-limits reads the cluster, but none is configured; set KUBECONFIG');
}

async function serve(options: WebhookOptions): Promise<void> {
  const address = parseFlag('--listen', options.listen, parseListenAddress);
  const { certDir, dnsName: dnsNames, shutdownDelay } = options;
  const source = certDir === undefined ? { rotator: await rotatorOptions(options) } : { certDir };
  const { createLogger } = await import('../system/log.js');
  const { startWebhook } = await import('../webhook/server.js');
  const log = createLogger('webhook', options.logLevel);
  const limitsClient = options.explainLimits ? await connectForLimits(options) : undefined;
  const stopped = stopSignal();
  const webhook = await startWebhook({
    address,
    ...source,
    dnsNames,
    settings: mutationSettings(options),
    limitsClient,
    log,
  });
  await stopped;
  log.info('stopping');
  webhook.drain();
  if (shutdownDelay) await sleep(shutdownDelay);
  await webhook.stop();
}

function parseDelay(text: string): number {
  return /^0(?:ms|s|m|h)?$/.test(text) ? 0 : parseFlag('--shutdown-delay', text, parseDuration);
}

export function addWebhookCommand(program: Command): void {
  const command = program
    .command('webhook')
    .description('admit pods that ask for a shared GPU')
    .option('--listen <host:port>', 'address to serve HTTPS on', ':8443')
    .option('--shutdown-delay <duration>', 'keep answering for this long after SIGTERM', parseDelay)
    .option('--explain-limits', 'read LimitRanges and quotas, to say when swap is why they refuse a pod')
    .addOption(
      new Option(
        '--print-registration <endpoint>',
        'print the MutatingWebhookConfiguration for https://HOST:PORT or NAMESPACE/SERVICE[:PORT], and exit',
      ).conflicts('certSecret'),
    );
  addMutationOptions(addCertificateOptions(command))
    .addOption(logLevelOption())
    .action((options: WebhookOptions) =>
      options.printRegistration === undefined ? serve(options) : printRegistration(options.printRegistration, options),
    );
}
