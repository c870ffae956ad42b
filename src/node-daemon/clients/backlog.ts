// All pods wait in one queue to be accepted, and the kernel turns everybody away while it is full. Node takes one
// connection from it for each turn of its loop, which is far slower than a client can add them.
import { closeSync } from 'node:fs';
import { Socket, type Server } from 'node:net';
import { libc } from '../../system/native/ffi.js';
import type { Peer } from './identity.js';
import { descriptorOf, peerOf } from './peer.js';

const SOCK_CLOEXEC = 0x80000;
/** The longest that connected clients wait for one round. */
const ROUND_MS = 2;

const accept4 = libc('int accept4(int, void *, void *, int)');

/** Serves a connection, or closes it and returns false. */
export type Admit = (socket: Socket, peer: Peer) => boolean;

/** Hands a connection to `admit`. After a refusal, drains the backlog and closes that process's other connections. */
export function acceptAndShed(server: Server, first: Socket, admit: Admit): void {
  const firstPeer = peerOf(descriptorOf(first));
  if (admit(first, firstPeer)) return;
  // Kept for this round alone, so that a PID cannot have passed to another process.
  const refused = new Set([firstPeer.pid]);
  for (const end = performance.now() + ROUND_MS; performance.now() < end;) {
    const fd = accept4(descriptorOf(server), null, null, SOCK_CLOEXEC);
    if (fd < 0) return;
    let socket: Socket | undefined;
    try {
      const peer = peerOf(fd);
      if (refused.has(peer.pid)) continue;
      socket = new Socket({ fd });
      if (!admit(socket, peer)) refused.add(peer.pid);
    } catch (error) {
      socket?.destroy();
      throw error;
    } finally {
      if (!socket) closeSync(fd);
    }
  }
}
