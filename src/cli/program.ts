import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { addExamples } from './help.js';

// Not from system/native/paths.ts, which in an installed package reads all the C sources as it loads.
const MANIFEST = new URL('../../package.json', import.meta.url);

const COMMANDS = new Map<string, () => Promise<(program: Command) => void>>([
  ['demo', async () => (await import('./demo.js')).addDemoCommand],
  ['webhook', async () => (await import('./webhook.js')).addWebhookCommand],
  ['inject', async () => (await import('./inject.js')).addInjectCommand],
  ['extender', async () => (await import('./extender.js')).addExtenderCommand],
  ['scores', async () => (await import('./scores.js')).addScoresCommand],
  ['web', async () => (await import('./web.js')).addWebCommand],
  ['simulate', async () => (await import('./simulate.js')).addSimulateCommand],
  ['rebalance', async () => (await import('./rebalance.js')).addRebalanceCommand],
  ['daemon', async () => (await import('./daemon.js')).addDaemonCommand],
  ['run', async () => (await import('./run.js')).addRunCommand],
  ['status', async () => (await import('./status.js')).addStatusCommand],
  ['top', async () => (await import('./top.js')).addTopCommand],
  ['ctl', async () => (await import('./ctl.js')).addCtlCommand],
  ['doctor', async () => (await import('./doctor.js')).addDoctorCommand],
]);

/** If `wanted` names a command, only that command is loaded, which is faster. */
export async function createProgram(calledAs = 'gpubaton', wanted?: string): Promise<Command> {
  const { version } = JSON.parse(readFileSync(MANIFEST, 'utf8')) as { version: string };
  const program = new Command(calledAs)
    .description('GPU sharing for Kubernetes without memory limits')
    .version(version)
    .enablePositionalOptions()
    .showHelpAfterError('(add --help for usage)');

  const named = COMMANDS.get(wanted ?? '');
  for (const load of named ? [named] : COMMANDS.values()) (await load())(program);
  addExamples(program, calledAs);
  return program;
}
