import { resolve } from 'node:path';
import { expectGreeting } from '../clients/connection.js';
import { libraryEntrance, type Caller, type Entrance } from '../clients/lock-server.js';
import { checkSocketPath } from '../sockets/paths.js';
import { preparePublicDirectory, type SocketPlace } from '../sockets/listen.js';
import { judgeCaller } from './authority.js';
import { NvshareConnection, type NvshareContext } from './connection.js';
import { visibleUuids } from './gpus.js';

const FLAG = '--nvshare-socket-dir';

function placeIn(directory: string, name: string): SocketPlace {
  const path = resolve(directory, name);
  checkSocketPath(path, FLAG);
  return { path, mode: 0o666, flag: FLAG, prepare: () => preparePublicDirectory(directory) };
}

/** The socket of nvshare's scheduler, and one for our own library in containers that mount only this directory. */
export function nvshareEntrances(directory: string, context: NvshareContext): Entrance[] {
  const { lock, procRoot = '/proc' } = context;

  function serve(caller: Caller): void {
    const objection = judgeCaller(caller, procRoot);
    const { socket, peer } = caller;
    let connection: NvshareConnection | undefined;
    expectGreeting(socket, () => connection?.isRegistered ?? false);
    socket.once('readable', () => {
      // Unread bytes keep the connection open and counted, so no caller has more reads under way than connections.
      if (socket.readableLength === 0) return;
      // Not synchronously: the read waits for the process's memory map, which a driver call can hold for long.
      void visibleUuids(peer.pid, procRoot).then((uuids) => {
        connection = new NvshareConnection(caller, objection, uuids, context);
        connection.serve();
      });
    });
  }

  return [
    { place: placeIn(directory, 'scheduler.sock'), serve },
    libraryEntrance(placeIn(directory, 'gpubaton.sock'), lock),
  ];
}
