import type { Command } from 'commander';
import { parseListenAddress } from '../system/net/listen.js';
import { stopSignal } from '../system/stop-signal.js';
import type { DemoFiles } from '../tools/demo/inputs.js';
import { manifestsOption, parseFlag } from './options.js';
import { EXIT } from './output.js';
import { PAGE_ADDRESS, showPage } from './web.js';

interface DemoFlags extends DemoFiles {
  serve?: string | true;
}

async function demo({ serve, ...files }: DemoFlags): Promise<void> {
  const address =
    serve === undefined ? undefined : parseFlag('--serve', serve === true ? PAGE_ADDRESS : serve, parseListenAddress);
  const { prepareInputs } = await import('../tools/demo/inputs.js');
  const { runDemo } = await import('../tools/demo/demo.js');
  const { createLogger } = await import('../system/log.js');
  const inputs = await prepareInputs(files);

  const stopping = new AbortController();
  const stopped = stopSignal().then(() => stopping.abort());
  try {
    const print = (text: string): void => void process.stdout.write(text);
    const log = createLogger('demo', 'warn');
    const record = await runDemo({ ...inputs, log, print, signal: stopping.signal });
    if (!address) return;
    const { demoSource } = await import('../tools/demo/page-source.js');
    print('\n');
    await showPage(demoSource(inputs.nodes, inputs.policy, record), address, log, stopped);
  } catch (error) {
    if (!stopping.signal.aborted) throw error;
    process.exitCode = EXIT.interrupted;
  } finally {
    stopping.abort();
  }
}

export function addDemoCommand(program: Command): void {
  program
    .command('demo')
    .description("show a pod's lifecycle on this machine, on simulated GPUs")
    .addOption(manifestsOption())
    .option('--cluster-file <file>', 'nodes and GPUs to simulate, in place of a T4 and an L4')
    .option('--policy <file>', 'placement limits, in place of the defaults')
    .option('--serve [host:port]', `then show the run as a web page, by default on ${PAGE_ADDRESS}`)
    .action(demo);
}
