import type { Command } from 'commander';
import { parseListenAddress, type ListenAddress } from '../system/net/listen.js';
import type { Logger } from '../system/log.js';
import { stopSignal } from '../system/stop-signal.js';
import type { PageSource } from '../tools/web/source.js';
import { gpubatonNamespaceOption, policyOf } from './cluster-options.js';
import { addPlacementOptions, type PlacementOptions } from './extender.js';
import { parseFlag } from './options.js';

export const PAGE_ADDRESS = '127.0.0.1:8877';

export async function showPage(
  source: PageSource,
  address: ListenAddress,
  log: Logger,
  stopped: Promise<void>,
): Promise<void> {
  const { servePage } = await import('../tools/web/server.js');
  const page = await servePage(source, address, log);
  process.stdout.write(`The page is at ${page.url} until you press Ctrl-C.\n`);
  await stopped;
  await page.stop();
}

async function web(options: PlacementOptions & { listen: string; gpubatonNamespace?: string }): Promise<void> {
  const address = parseFlag('--listen', options.listen, parseListenAddress);
  const { readClusterFile, readPolicy } = await import('../files/placement-settings.js');
  const { createLogger } = await import('../system/log.js');
  const log = createLogger('web', 'warn');
  if (options.clusterFile !== undefined) {
    const policy = await readPolicy(options.policy);
    const { fileSource } = await import('../tools/web/file-source.js');
    const source = fileSource(options.clusterFile, await readClusterFile(options.clusterFile), policy);
    await showPage(source, address, log, stopSignal());
    return;
  }

  const { connectToCluster } = await import('../extender/cluster/informers.js');
  const { clusterSource } = await import('../tools/web/cluster-source.js');
  const client = await connectToCluster(options);
  const source = await clusterSource(client, {
    title: options.context ?? 'Current context',
    policy: await policyOf(client, options),
    namespace: options.gpubatonNamespace,
    log,
  });
  try {
    await showPage(source, address, log, stopSignal());
  } finally {
    source.stop();
  }
}

export function addWebCommand(program: Command): void {
  addPlacementOptions(program.command('web'), "placement limits, in place of the extender's")
    .description('serve a read-only page of GPUs, turns and scores')
    .option('--listen <host:port>', 'address to serve on; the page has no login', PAGE_ADDRESS)
    .addOption(gpubatonNamespaceOption())
    .action(web);
}
