import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { createProgram } from '../../src/cli/program.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { anchors, code, relativeLinks } from './markdown.js';

const read = (path) => readFileSync(join(PACKAGE_ROOT, path), 'utf8');
const docs = readdirSync(join(PACKAGE_ROOT, 'docs')).filter((name) => name.endsWith('.md'));
const PAGES = ['README.md', 'certs/README.md', ...docs.map((name) => `docs/${name}`)];

const program = await createProgram();
const { scripts } = JSON.parse(read('package.json'));
const flagsOf = (command) => ['-h', '--help', ...command.options.flatMap(({ short, long }) => [short, long])];
const flagsIn = (text) => text.match(/(?<=^|[\s[])--?[a-zA-Z][\w-]*/g) ?? [];

// Only where a command can start, since gpubaton is also the name of a namespace and of a release.
const CALL = /(?:^\s*|(?:\$|\||&&|--|sudo|kubectl) )(?:gpubaton|node dist\/cli\/main\.js) (.*?)(?= -- | [|&>]|$)/g;

function brokenLinks(page, markdown) {
  return relativeLinks(markdown).filter((link) => {
    const [file, anchor] = link.split('#');
    const target = file ? join(dirname(page), file) : page;
    if (!existsSync(join(PACKAGE_ROOT, target))) return true;
    return anchor !== undefined && !anchors(read(target)).includes(anchor);
  });
}

function unknownInCall(call) {
  const [name] = call.split(' ');
  const command = /^[a-z]/.test(name) ? program.commands.find((known) => known.name() === name) : program;
  if (!command) return [name];
  return flagsIn(call).flatMap((flag) => (flagsOf(command).includes(flag) ? [] : `${name} ${flag}`));
}

function unknownCommands(markdown) {
  return code(markdown).flatMap((text) => [
    ...[...text.replace('npm start --', 'gpubaton demo').matchAll(CALL)].flatMap(([, call]) => unknownInCall(call)),
    ...(text.match(/(?<=npm run )\w[\w:-]*/g) ?? []).filter((script) => !(script in scripts)),
  ]);
}

/** The first column of each table headed "Flag". It does not name its command, so any command's flag will do. */
function unknownTableFlags(markdown, others = []) {
  const known = [...program.commands.flatMap(flagsOf), ...others];
  const cells = (markdown.match(/^\| Flag .*\n(\|.*\n)+/gm) ?? []).flatMap((table) => table.match(/^\|[^|]*/gm));
  return cells.flatMap((cell) => flagsIn(cell.replaceAll('`', ' '))).filter((flag) => !known.includes(flag));
}

const values = parse(read('deploy/helm/gpubaton/values.yaml'));

/** An empty map, such as one of labels, takes any key. */
function isValue([key, ...rest], within = values) {
  if (key === undefined || JSON.stringify(within) === '{}') return true;
  return Object.hasOwn(within, key) && isValue(rest, within[key]);
}

function unknownValues(markdown) {
  const settings = code(markdown).flatMap((text) => text.match(/(?<=--set )\S+/g) ?? []);
  const keys = settings.flatMap((setting) => setting.split(',')).map((pair) => pair.split('=')[0]);
  return keys.filter((key) => !isValue(key.split('.')));
}

const quotedFlags = (source) => read(source).match(/(?<=["' ])--?[a-zA-Z][\w-]*/g);

// These pages have tables for other programs, whose flags are read from their sources.
const OTHER_FLAGS = {
  'docs/local.md': quotedFlags('src/cli/nvsharectl.ts'),
  'docs/simulated-gpu.md': ['workload/options.c', 'tool/create.c', 'tool/describe.c'].flatMap((file) =>
    quotedFlags(`native/simgpu/${file}`),
  ),
};

test.each(PAGES)('every link, command, flag and chart value in %s exists', (page) => {
  const markdown = read(page);
  expect(brokenLinks(page, markdown)).toEqual([]);
  expect(unknownCommands(markdown)).toEqual([]);
  expect(unknownValues(markdown)).toEqual([]);
  expect(unknownTableFlags(markdown, OTHER_FLAGS[page])).toEqual([]);
});

test('the checks find what is wrong, and nothing else', () => {
  const markdown = [
    '[a](lock.md#who-fits) [b](lock.md#nowhere) [c](gone.md) [d](#nowhere) [e](https://example.com/gone.md)',
    '`gpubaton stauts`, `gpubaton run --memory 1Gi -- ls --all`, `npm start -- --surf` and `npm run tset`',
    '```sh',
    'kubectl -n gpubaton get pods --watch',
    'cat pod.yaml | gpubaton inject -f - \\',
    '  --quantum 1s | kubectl apply --force',
    'helm install gpubaton chart --set mode=dra,daemon.quantun=1s --set monitoring.labels.any=1',
    '```',
    '| Flag | Meaning |',
    '|---|---|',
    '| `--grace`, `--disgrace` | |',
    '',
  ].join('\n');
  expect(brokenLinks('docs/lock.md', markdown)).toEqual(['lock.md#nowhere', 'gone.md', '#nowhere']);
  expect(unknownCommands(markdown)).toEqual(['inject --quantum', 'stauts', 'demo --surf', 'tset']);
  expect(unknownTableFlags(markdown)).toEqual(['--disgrace']);
  expect(unknownValues(markdown)).toEqual(['daemon.quantun']);
});
