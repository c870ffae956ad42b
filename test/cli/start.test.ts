import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { normalizeArgs } from '../../src/cli/kubectl-args.js';
import { createProgram } from '../../src/cli/program.js';
import { CLI, run, scratchDir } from '../support/processes.js';

const HOOK = `import { writeSync } from 'node:fs';
export function load(url, context, next) { writeSync(2, url + '\\n'); return next(url, context); }`;

// Node.js 20 does not show the hook what is required.
const REGISTER = `import { writeSync } from 'node:fs';
import { createRequire, register } from 'node:module';
register('./hook.mjs', import.meta.url);
process.on('exit', () => writeSync(2, Object.keys(createRequire(import.meta.url).cache).join('\\n')));`;

/** The packages that a run of the command loads. */
async function packagesOf(args) {
  const dir = scratchDir();
  writeFileSync(join(dir, 'hook.mjs'), HOOK);
  writeFileSync(join(dir, 'register.mjs'), REGISTER);
  const { code, stderr } = await run(process.execPath, ['--import', join(dir, 'register.mjs'), CLI, ...args]);
  expect(code).toBe(0);
  return [...new Set(stderr.match(/(?<=\/node_modules\/)[^/]+/g))].sort();
}

test.each([
  ['--help', ['commander']],
  ['inject -f examples/training.yaml', ['commander', 'fast-json-patch', 'fastest-levenshtein', 'yaml', 'zod']],
  [
    'scores --cluster-file examples/config/cluster.yaml -f examples/training.yaml',
    ['commander', 'fastest-levenshtein', 'yaml', 'zod'],
  ],
])('%s loads no client, server or logger', async (command, packages) => {
  expect(await packagesOf(command.split(' '))).toEqual(packages);
});

test.each([
  ['--context c -n=team scores job -o=json', 'scores --context c -n team job -o json'],
  ['--kubeconfig=k -nteam top', 'top --kubeconfig=k -nteam'],
  ['inject -f=-', 'inject -f -'],
  ['run cc -o=out -n 1', 'run cc -o=out -n 1'],
  ['--context', '--context'],
])('"%s" is read as kubectl would', (typed, read) => {
  expect(normalizeArgs(typed.split(' '))).toEqual(read.split(' '));
});

test('every command has examples, under the name that it was called by and with only flags that it has', async () => {
  for (const command of (await createProgram('kubectl gpubaton')).commands) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const examples = help.split(/^Examples:$/m)[1]?.match(new RegExp(`kubectl gpubaton ${command.name()}[^|\n]*`, 'g'));
    expect([command.name(), examples?.length > 0]).toEqual([command.name(), true]);
    const flags = examples.flatMap((example) => example.split(' -- ')[0].match(/(?<= )--?[a-z][\w-]*/g) ?? []);
    expect(command.options.flatMap(({ long, short }) => [long, short])).toEqual(expect.arrayContaining(flags));
  }
});
