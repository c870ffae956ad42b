import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { parseDuration } from '../../src/model/duration.js';
import { socketPaths } from '../../src/node-daemon/sockets/paths.js';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { run, runCli, scratchDir, startCli, waitFor } from '../support/processes.js';
import { startInProcess } from './in-process.js';

const failure = (message, code = 1) => ({ code, signal: null, stdout: '', stderr: `gpubaton: ${message}\n` });

test.each([
  ['500ms', 500],
  ['1.5 S', 1500],
  ['2m', 120_000],
])('%s is a duration', (text, ms) => expect(parseDuration(text)).toBe(ms));

test.each([
  ['30', 'has no unit; write "30s"'],
  ['-1s', 'is not a duration; write a number and a unit, such as "30s" or "500ms"'],
  ['0s', 'is out of range; write from 10ms to 24h'],
  ['25h', 'is out of range; write from 10ms to 24h'],
])('%s is not', (text, fault) => expect(() => parseDuration(text)).toThrow(fault));

test.each([
  ['daemon', '--quantum'],
  ['ctl', '--grace'],
  ['webhook', '--cert-overlap'],
  ['webhook', '--shutdown-delay'],
  ['run', '--memory'],
  ['daemon', '--health-listen'],
  ['extender', '--health-listen'],
])('%s %s words its refusal like every other flag', async (command, flag) => {
  expect((await runCli([command, flag, '5'])).stderr).toMatch(
    new RegExp(`^gpubaton: ${flag}: "5" (has no unit|is not an address)`),
  );
});

test('a socket directory may have 86 bytes', () => {
  const directory = `/${'é'.repeat(42)}a`;
  expect(socketPaths(directory).lock).toBe(`${directory}/lock.sock`);
  expect(() => socketPaths(`${directory}bc`)).toThrow(
    `the socket path ${directory}bc-control/control.sock is longer than the 107 bytes that Linux allows; ` +
      'choose a --socket-dir at least 2 bytes shorter',
  );
});

test('ctl changes what status shows, by flag or by variable', async () => {
  const { socketDir } = await startInProcess();
  const settings = 'anti-thrash on, quantum 30s or more, grace 1m, queue feedback\n';
  expect((await runCli(['ctl', '--socket-dir', socketDir, '--anti-thrash', 'on', '--grace', '1m'])).stdout).toBe(
    settings,
  );
  const env = { GPUBATON_SOCKET_DIR: socketDir };
  expect((await runCli(['status'], { env })).stdout).toBe(`${settings}\nGPU 0: T4, 16Gi, GPU-AB12\nNo tenants.\n`);
});

test('ctl fixes the quantum or lets it grow, and switches the policy', async () => {
  const { socketDir } = await startInProcess();
  const ctl = async (flags) => (await runCli(['ctl', '--socket-dir', socketDir, ...flags.split(' ')])).stdout;
  expect(await ctl('--quantum 5s --queue fifo --no-prefetch --no-learn-working-sets')).toBe(
    'anti-thrash auto, quantum 5s, grace 10s, queue fifo, no prefetch, no learnt working sets\n',
  );
  expect(await ctl('--quantum auto --prefetch')).toBe(
    'anti-thrash auto, quantum 30s or more, grace 10s, queue fifo, no learnt working sets\n',
  );
  expect(JSON.parse(await ctl('--grace 1m -o json'))).toMatchObject({ version: 1, graceMs: 60_000 });
});

test('ctl says when there is no daemon, or nothing to do', async () => {
  const socketDir = join(scratchDir(), 'run');
  expect(await runCli(['ctl', '--socket-dir', socketDir, '--quantum', '1s'])).toEqual(
    failure(
      `no daemon is listening on ${socketDir}-control/control.sock; ` +
        'start "gpubaton daemon", or name its directory with --socket-dir',
    ),
  );
  expect(await runCli(['ctl', '--socket-dir', socketDir])).toEqual(
    failure('nothing to change; give a setting such as --quantum, or see the settings with "gpubaton status"'),
  );
  expect((await runCli(['ctl', '--all'])).stderr).toContain('"gpubaton status --node NODE"');
});

describe('run', () => {
  const cwd = scratchDir();
  const RUN = ['run', '--socket-dir', 'sockets'];

  test("passes on the share, the user's LD_PRELOAD, arguments, streams and exit status", async () => {
    const theirs = join(cwd, 'theirs.so');
    writeFileSync(join(cwd, 'theirs.c'), 'int theirs;\n');
    expect(await run('cc', ['-shared', '-fPIC', '-o', theirs, join(cwd, 'theirs.c')])).toMatchObject({ code: 0 });
    const script = 'cat; env | grep -E "^(LD_PRE|GPUBATON_[MSW])" | sort; printf "<%s>" "$@" >&2; exit 7';
    const flags = ['--memory', '2Gi', '--working-set', '1Gi', '--single-oversub'];
    const result = await runCli([...RUN, ...flags, '--', 'sh', '-c', script, 'sh', '--memory', '$é b', ''], {
      cwd,
      env: { LD_PRELOAD: theirs },
      input: 'input\n',
    });
    expect(result).toMatchObject({ code: 7, stderr: '<--memory><$é b><>' });
    expect(result.stdout.split('\n')).toEqual([
      'input',
      'GPUBATON_MEMORY=2147483648',
      'GPUBATON_SINGLE_OVERSUB=1',
      `GPUBATON_SOCKET_DIR=${cwd}/sockets`,
      'GPUBATON_WORKING_SET=1073741824',
      `LD_PRELOAD=${theirs}:${LIBRARY_PATH}`,
      '',
    ]);
  });

  test('--no-swap sets the variable', async () => {
    expect(await runCli([...RUN, '--no-swap', 'printenv', 'GPUBATON_SWAP'], { cwd })).toMatchObject({ stdout: '0\n' });
  });

  test('leaves no signal ignored or blocked and no stream non-blocking, and dies of the signal sent', async () => {
    const running = startCli([...RUN, 'cat', '/proc/self/status', '/proc/self/fdinfo/1', '-'], { cwd });
    const [, flags] = await waitFor(() => /^flags:\s+(\d+)$/m.exec(running.stdout));
    expect(Number.parseInt(flags, 8) & 0o4000).toBe(0);
    expect(running.stdout).toMatch(/^SigBlk:\s+0+\nSigIgn:\s+0+$/m);
    running.child.kill('SIGUSR2');
    expect(await waitFor(() => running.child.signalCode)).toBe('SIGUSR2');
  });

  test.each([
    [['no-such-program'], 127, 'cannot run "no-such-program": no such file or directory'],
    [
      ['--no-swap', '--working-set', '1Gi', 'true'],
      1,
      '--working-set needs swapping, and --no-swap keeps all memory on the GPU; leave one of them out',
    ],
    [['--memory', '512m', 'true'], 1, '--memory: "512m" means thousandths of a byte in Kubernetes; write "512Mi"'],
    [['--memory', '1Gi', '--working-set', '2Gi', 'true'], 1, '--working-set 2Gi is more than --memory 1Gi; lower it'],
  ])('refuses %j', async (args, code, message) => {
    expect(await runCli([...RUN, ...args], { cwd })).toEqual(failure(message, code));
  });
});
