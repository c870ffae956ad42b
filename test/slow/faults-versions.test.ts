// Libraries stay loaded across an upgrade or a rollback, so the daemon meets older and newer ones than its own.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, test } from '@jest/globals';
import { LIBRARY_ENV } from '../../src/model/library-env.js';
import { runTogether } from '../../src/tools/workload/workload.js';
import { BRIEF, CORRECT, LARGE, startNode } from '../end-to-end/node.js';
import { scratchDir } from '../support/processes.js';

const SOCKET = 'lock.sock';

/**
 * A library of version 1 from before `progress`, `refused`, claims and `prefetch`. Frozen: a daemon that needs these
 * lines changed would break running pods. `>` is sent, `<` is expected but for added fields, `!` is done to the node.
 */
const FIRST_LIBRARY = `
> hello version=1 limit=13958643712 working-set=12884901888
< welcome version=1
> report gpu=GPU managed=0 fixed=0 contexts=1
> reserve id=1 gpu=GPU managed=12884901888 fixed=0 contexts=1
< reserved id=1 ok=1 others=0
> reserve id=2 gpu=GPU managed=15032385536 fixed=0 contexts=1
< reserved id=2 ok=0 others=0
> acquire
< grant turn=TURN idle=MS
> ping
< pong
! start a rival
< yield turn=TURN
! see the rival wait
> release turn=TURN
! see the rival finish
> acquire
< grant turn=TURN idle=MS
! replace the daemon
> hello version=1 limit=13958643712 working-set=12884901888
< welcome version=1
> report gpu=GPU managed=12884901888 fixed=0 contexts=1
> resume
< grant turn=TURN idle=MS
! start a rival
< yield turn=TURN
! see the rival wait
> release turn=TURN
! see the rival finish
`;

test('a library of the first version takes turns with one of today, across an upgrade of the daemon', async () => {
  const node = await startNode({ quantum: '100ms' });
  const gpu = node.gpus.uuids[0].replace('GPU-', '').toLowerCase();
  let socket, replies, rival, turn;
  async function open() {
    await node.daemon.control.configure({ graceMs: 3_600_000 });
    socket = connect(join(node.daemon.socketDir, SOCKET));
    replies = createInterface(socket)[Symbol.asyncIterator]();
  }
  const actions = {
    'start a rival': () => (rival = node.job(BRIEF)).begin(),
    'see the rival wait': () => node.reaches(rival, 'waiting'),
    'see the rival finish': async () => expect(await rival.result).toMatchObject(CORRECT),
    async 'replace the daemon'() {
      await node.daemon.stop();
      await node.startDaemon();
      await open();
    },
  };
  await open();
  for (const line of FIRST_LIBRARY.trim().split('\n')) {
    const [kind, text] = [line[0], line.slice(2)];
    if (kind === '!') await actions[text]();
    if (kind === '>') socket.write(`${text.replace('GPU', gpu).replace('TURN', turn)}\n`);
    if (kind === '<') {
      const { value: reply } = await replies.next();
      turn = /^grant turn=(\d+)/.exec(reply)?.[1] ?? turn;
      expect(reply).toMatch(new RegExp(`^${text.replace('TURN', turn).replace('MS', '\\d+')}( |$)`));
    }
  }
  socket.destroy();
});

/** A socket directory that leads to the daemon's, with each line rewritten on the way. */
async function startTranslator(socketDir, { toDaemon, toLibrary }) {
  const directory = scratchDir();
  const changed = new Set();
  function pass(from, to, rewrite) {
    from.on('close', () => to.end());
    createInterface(from)
      .on('error', () => {})
      .on('line', (line) => {
        const lines = rewrite(line);
        if (lines.join('\n') !== line) changed.add(line.split(' ')[0]);
        for (const each of lines) to.write(`${each}\n`);
      });
  }
  const server = createServer((library) => {
    const daemon = connect(join(socketDir, SOCKET));
    for (const socket of [library, daemon]) socket.on('error', () => {});
    pass(library, daemon, toDaemon);
    pass(daemon, library, toLibrary);
  });
  await once(server.unref().listen(join(directory, SOCKET)), 'listening');
  return { directory, changed };
}

const unchanged = (line) => [line];
const withAdditions = (line) => [`${line} colour=green`, 'forecast turn=1 weather=fair'];

test.each([
  {
    pair: 'a newer library and this daemon',
    toDaemon: (line) => withAdditions(line.replace('hello version=1', 'hello version=2')),
    toLibrary: unchanged,
    changes: ['hello', 'reserve', 'acquire', 'release'],
  },
  {
    pair: 'this library and a newer daemon',
    toDaemon: unchanged,
    toLibrary: withAdditions,
    changes: ['welcome', 'reserved', 'grant', 'yield'],
  },
])('$pair take turns', async ({ changes, ...rewrites }) => {
  const node = await startNode({ quantum: '100ms' });
  const { directory, changed } = await startTranslator(node.daemon.socketDir, rewrites);
  const other = node.job({ ...LARGE, steps: 1_000_000 });
  other.begin();
  await node.reaches(other, 'holding');
  const translated = node.job(LARGE, { [LIBRARY_ENV.socketDir]: directory });
  expect(await runTogether([translated])).toMatchObject([CORRECT]);
  expect([...changed]).toEqual(expect.arrayContaining(changes));
  expect(await node.overlaps()).toEqual([0]);
});
