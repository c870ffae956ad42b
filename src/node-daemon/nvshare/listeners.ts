import { resolve } from 'node:path';
import { expectHandshake } from '../clients/connection.js';
import { libraryListener, type Caller, type Listener } from '../clients/lock-server.js';
import { checkSocketPath } from '../sockets/paths.js';
import { preparePublicDirectory, type SocketSpec } from '../sockets/listen.js';
import { authorizeCaller } from './authorization.js';
import { NvshareConnection, type NvshareContext } from './connection.js';
import { visibleUuids } from './gpus.js';

const FLAG = '--nvshare-socket-dir';

function socketSpecIn(directory: string, name: string): SocketSpec {
  const path = resolve(directory, name);
  checkSocketPath(path, FLAG);
  return { path, mode: 0o666, flag: FLAG, prepare: () => preparePublicDirectory(directory) };
}

/** The socket of nvshare's scheduler, and one for our own library in containers that mount only this directory. */
export function nvshareListeners(directory: string, context: NvshareContext): Listener[] {
  const { lock, procRoot = '/proc' } = context;

  function serve(caller: Caller): void {
    const denialReason = authorizeCaller(caller, procRoot);
    const { socket, peer } = caller;
    let connection: NvshareConnection | undefined;
    expectHandshake(socket, () => connection?.isRegistered ?? false);
    socket.once('readable', () => {
      // Unread bytes keep the connection open and counted, so no caller has more reads under way than connections.
      if (socket.readableLength === 0) return;
      // Not synchronously: the read waits for the process's memory map, which a driver call can hold for long.
      void visibleUuids(peer.pid, procRoot).then((uuids) => {
        connection = new NvshareConnection(caller, denialReason, uuids, context);
        connection.serve();
      });
    });
  }

  return [
    { spec: socketSpecIn(directory, 'scheduler.sock'), serve },
    libraryListener(socketSpecIn(directory, 'gpubaton.sock'), lock),
  ];
}
