import type { Server, Socket } from 'node:net';
import { koffi, libc } from '../../system/native/ffi.js';
import type { Peer } from './identity.js';

const SOL_SOCKET = 1;
const SO_PEERCRED = process.arch === 'ppc64' ? 21 : 17;

const getsockopt = libc('int getsockopt(int, int, int, void *, void *)');
// Made once, since handing a new array to C costs more than the call.
const ucred = new Uint32Array(3);
const length = Uint32Array.of(ucred.byteLength);

/** Node has no public API for a socket's file descriptor. */
export const descriptorOf = (socket: Socket | Server): number =>
  (socket as unknown as { _handle: { fd: number } })._handle.fd;

/** Who made the connection, as the kernel recorded it. */
export function peerOf(fd: number): Peer {
  if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, ucred, length) !== 0) {
    throw new Error(`cannot read a client's credentials (errno ${koffi.errno()})`);
  }
  const [pid = 0, uid = 0] = ucred;
  return { pid, uid };
}
