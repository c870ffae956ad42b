import { Option, type Command } from 'commander';
import type { KubeClient } from '../kube/client.js';
import type { Policy } from '../model/policy.js';
import { UserError } from '../model/user-error.js';
import { contextOption, kubeconfigOption, nameOption } from './options.js';
import { warn } from './output.js';

export interface ClusterOptions {
  kubeconfig?: string;
  context?: string;
  gpubatonNamespace?: string;
}

export function gpubatonNamespaceOption(): Option {
  return nameOption('--gpubaton-namespace <name>', 'where gpubaton is installed; by default, search all namespaces');
}

export function addClusterOptions(command: Command): Command {
  return command.addOption(kubeconfigOption()).addOption(contextOption()).addOption(gpubatonNamespaceOption());
}

export async function requireCluster(options: ClusterOptions): Promise<KubeClient> {
  const { connect } = await import('../kube/client.js');
  const client = await connect(options);
  if (client) return client;
  throw new UserError('no cluster is configured; name one with --kubeconfig');
}

/** The policy from --policy, or else the one that the cluster's extender runs with. */
export async function policyOf(client: KubeClient, options: ClusterOptions & { policy?: string }): Promise<Policy> {
  const { readPolicy } = await import('../files/placement-settings.js');
  if (options.policy !== undefined) return readPolicy(options.policy);
  const { findPolicy } = await import('../tools/scores/policy-in-use.js');
  const { policy, doubt } = await findPolicy(client, options.gpubatonNamespace);
  if (doubt !== undefined) warn(doubt);
  return policy;
}

/** Whether the flags point the command at a cluster. Throws if they also name a local daemon. */
export function namesCluster(command: Command, keys: readonly string[]): boolean {
  const given = command.options.find((option) => {
    const key = option.attributeName();
    return (
      [...keys, 'kubeconfig', 'context', 'gpubatonNamespace'].includes(key) && command.getOptionValue(key) !== undefined
    );
  });
  if (given && command.getOptionValueSource('socketDir') === 'cli') {
    throw new UserError(`--socket-dir names a local daemon and ${given.long ?? ''} a cluster; give one of them`);
  }
  return given !== undefined;
}
