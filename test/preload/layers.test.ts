import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { NATIVE_DIR } from '../../src/system/native/paths.js';
import { PRELOAD_SOURCE } from './support/build.js';

const read = (file) => readFileSync(join(PRELOAD_SOURCE, file), 'utf8');

/** From the top down. */
const LAYERS = [...read('README.md').matchAll(/^\| `(\w+)\/` +\|/gm)].map(([, layer]) => layer);
const UPCALLS = [...read('upcalls.h').matchAll(/^\/\/ (\S+) -> (.+)$/gm)].flatMap(([, from, symbols]) =>
  symbols.split(' ').map((symbol) => `${from} -> ${symbol}`),
);
const FILES = readdirSync(PRELOAD_SOURCE, { recursive: true }).filter((file) => /\.[ch]$/.test(file));
const SOURCES = FILES.filter((file) => file.endsWith('.c'));

/** Pairs of a source file and a symbol of its object file. */
function listSymbols(flag) {
  const objects = SOURCES.map((source) => source.replace(/c$/, 'o'));
  const options = { cwd: join(NATIVE_DIR, 'obj/preload'), encoding: 'utf8' };
  const listing = execFileSync(
    'nm',
    ['--portability', '--print-file-name', '--extern-only', flag, ...objects],
    options,
  );
  return [...listing.matchAll(/^(\S+)\.o: (\S+)/gm)].map(([, stem, symbol]) => [`${stem}.c`, symbol]);
}

/** Each use that one object file makes of another's function or variable. */
function readCalls() {
  const definedIn = new Map(listSymbols('--defined-only').map(([file, symbol]) => [symbol, file]));
  return listSymbols('--undefined-only')
    .filter(([, symbol]) => definedIn.has(symbol))
    .map(([from, symbol]) => ({ from, to: definedIn.get(symbol), name: `${from} -> ${symbol}` }));
}

const goesUp = ({ from, to }) => LAYERS.indexOf(dirname(to)) < LAYERS.indexOf(dirname(from));

function closesCycle({ from, to }, calls) {
  const reached = new Set([to]);
  for (const file of reached) for (const call of calls) if (call.from === file) reached.add(call.to);
  return reached.has(from);
}

const violations = (calls) => calls.filter((call) => goesUp(call) || closesCycle(call, calls)).map(({ name }) => name);

const CALLS = readCalls();
const ORDINARY_CALLS = CALLS.filter(({ name }) => !UPCALLS.includes(name));

test("every source file is in one of the README's layers", () => {
  expect(new Set(SOURCES.map(dirname))).toEqual(new Set(LAYERS));
});

test('no call goes up a layer or forms a cycle, except those in upcalls.h', () => {
  expect(violations(ORDINARY_CALLS)).toEqual([]);
});

test.each(UPCALLS)('%s is made, and would be a violation if upcalls.h did not name it', (upcall) => {
  expect(violations([...ORDINARY_CALLS, ...CALLS.filter(({ name }) => name === upcall)])).toContain(upcall);
});

test('no file includes a header of a higher layer', () => {
  const includes = FILES.filter((file) => file !== 'upcalls.h').flatMap((from) =>
    [...read(from).matchAll(/^#include "(\w+\/.+)"/gm)].map(([, to]) => ({ from, to })),
  );
  expect(includes).toContainEqual({ from: 'hooks/work.c', to: 'lock/gate.h' });
  expect(includes.filter(goesUp)).toEqual([]);
});
