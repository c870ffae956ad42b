import { isIP } from 'node:net';
import { Option, type Command } from 'commander';
import { formatDuration, parseDuration } from '../model/duration.js';
import { parseDnsName, parseNamespacedName, type NamespacedName } from '../model/object-name.js';
import { parseFlag, UserError } from '../model/user-error.js';
import type { ExtenderSecrets } from '../pki/rotation/extender-secrets.js';
import type { RotatorOptions } from '../pki/rotation/rotator.js';
import { contextOption, kubeconfigOption, nameOption, parsedOption, repeatable } from './options.js';

export interface CertificateOptions {
  certDir?: string;
  dnsName?: string[];
  certSecret?: NamespacedName;
  webhookConfig?: string;
  certOverlap: number;
  extenderSecret?: NamespacedName;
  extenderDnsName?: string[];
  schedulerSecret?: NamespacedName;
  kubeconfig?: string;
  context?: string;
}

const DEFAULT_OVERLAP_MS = 60_000;

const secretOption = (flag: string, description: string): Option =>
  parsedOption(`${flag} <namespace/name>`, description, (text) => parseNamespacedName(text, 'Secret'));

function hostsOption(flag: string, description: string): Option {
  return new Option(`${flag} <name>`, `${description}; repeatable`).argParser(
    repeatable((text) => (isIP(text) ? text : parseFlag(flag, text.toLowerCase(), parseDnsName))),
  );
}

/** Where the webhook's certificate comes from. */
export function addCertificateOptions(command: Command): Command {
  command
    .option('--cert-dir <directory>', 'holds tls.crt and tls.key; if empty, they are issued into it with ca.crt')
    .addOption(hostsOption('--dns-name', 'a name or IP address for an issued certificate'));
  const overlap = parsedOption('--cert-overlap <duration>', 'wait between the steps of a renewal', parseDuration);
  const inCluster = [
    secretOption('--cert-secret', 'issue and renew the certificate in this Secret, which replicas share'),
    nameOption('--webhook-config <name>', 'MutatingWebhookConfiguration whose caBundle to keep up to date'),
    overlap.default(DEFAULT_OVERLAP_MS, formatDuration(DEFAULT_OVERLAP_MS)),
    secretOption('--extender-secret', "also issue and renew the extender's certificate, in this Secret"),
    hostsOption('--extender-dns-name', "a name or IP address for the extender's certificate"),
    secretOption('--scheduler-secret', "also issue and renew kube-scheduler's client certificate, in this Secret"),
    kubeconfigOption(),
    contextOption(),
  ];
  for (const option of inCluster) command.addOption(option.conflicts('certDir'));
  return command;
}

function extenderSecrets(options: CertificateOptions): ExtenderSecrets | undefined {
  const { certSecret, extenderSecret: extender, extenderDnsName: hosts, schedulerSecret: scheduler } = options;
  if (!extender && !hosts && !scheduler) return undefined;
  if (!extender || !hosts || !scheduler) {
    throw new UserError('--extender-secret, --extender-dns-name and --scheduler-secret go together; give all three');
  }
  if (new Set([certSecret, extender, scheduler].map((secret) => JSON.stringify(secret))).size < 3) {
    throw new UserError('--cert-secret, --extender-secret and --scheduler-secret each need a Secret of their own');
  }
  return { extender, hosts, scheduler };
}

export async function rotatorOptions(options: CertificateOptions): Promise<Omit<RotatorOptions, 'hosts' | 'log'>> {
  const { certSecret: secret, webhookConfig: configuration, certOverlap: overlapMs } = options;
  if (!secret) throw new UserError('the webhook needs a certificate; add --cert-dir, or --cert-secret in a cluster');
  if (!configuration)
    throw new UserError('--cert-secret needs --webhook-config, the MutatingWebhookConfiguration that is to trust it');
  if (!options.dnsName) throw new UserError('--cert-secret needs --dns-name, such as SERVICE.NAMESPACE.svc');
  const extender = extenderSecrets(options);
  const { connect } = await import('../kube/client.js');
  const client = await connect(options);
  if (!client) throw new UserError('--cert-secret needs a cluster; run in a pod, or add --kubeconfig');
  return { client, secret, configuration, overlapMs, extender };
}
