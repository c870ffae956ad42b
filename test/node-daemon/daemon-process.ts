import { join } from 'node:path';
import { controlClient } from '../../src/tools/daemon-client/local.js';
import { scratchDir, startCli, waitFor } from '../support/processes.js';

/** `gpubaton daemon`, once it has said that it is listening. */
export async function startDaemonProcess(env, flags = [], socketDir = join(scratchDir(), 'run')) {
  const daemon = startCli(['daemon', '--socket-dir', socketDir, ...flags], { env: { ...env, NODE_NAME: undefined } });
  await waitFor(() => daemon.stderr.includes('"listening"') || daemon.child.exitCode !== null);
  return Object.assign(daemon, { socketDir, control: controlClient(socketDir) });
}
