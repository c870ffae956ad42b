import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { Duplex } from 'node:stream';
import { json } from 'node:stream/consumers';
import { fullName } from '../model/names.js';
import { messageOf, UserError } from '../model/user-error.js';
import { hasStatus } from './api-error.js';
import type { KubeClient } from './client.js';
import { Deadline } from './deadline.js';
import { podPath } from './pods.js';

export interface PodPort {
  namespace: string;
  name: string;
  /** On the pod's loopback. */
  port: number;
}

// Each message starts with its channel, and each channel with the port's number in two bytes.
const PROTOCOL = 'v4.channel.k8s.io';
const DATA_CHANNEL = 0;
const PORT_BYTES = 2;

const TIMEOUT_MS = 15_000;

/** One TCP connection to a pod, by way of the API server and the kubelet. `deadline` ends it. */
async function forwardPort(client: KubeClient, target: PodPort, deadline: Deadline): Promise<Duplex> {
  const socket = await client.openWebSocket(`${podPath(target)}/portforward?ports=${target.port}`, PROTOCOL, deadline);
  const tunnel = new Duplex({
    signal: deadline.signal,
    read: () => socket.resume(),
    write: (chunk: Buffer, _encoding, done) => socket.send(Buffer.concat([Buffer.of(DATA_CHANNEL), chunk]), done),
    destroy: (error, done) => {
      socket.terminate();
      done(error);
    },
  });
  const greeted = new Set<number | undefined>();
  socket.on('message', (message: Buffer) => {
    const [channel] = message;
    const payload = message.subarray(greeted.has(channel) ? 1 : 1 + PORT_BYTES);
    greeted.add(channel);
    if (payload.length === 0) return;
    if (channel !== DATA_CHANNEL) tunnel.destroy(new Error(payload.toString()));
    else if (!tunnel.push(payload)) socket.pause();
  });
  socket.on('error', (error) => tunnel.destroy(error)).on('close', () => tunnel.push(null));
  return tunnel;
}

/** The JSON that a pod serves on its loopback, whatever the HTTP status. Its failures are UserErrors. */
export async function getFromPod(
  client: KubeClient,
  target: PodPort,
  path: string,
  timeoutMs = TIMEOUT_MS,
): Promise<{ status: number; body: unknown }> {
  const { namespace, port } = target;
  const deadline = new Deadline(timeoutMs, true);
  let tunnel: Duplex | undefined;
  try {
    const opened = (tunnel = await forwardPort(client, target, deadline));
    const outgoing = request({ host: '127.0.0.1', port, path, createConnection: () => opened }).end();
    // A failure after the headers also fails the reading of the body.
    outgoing.on('error', () => undefined);
    const [response] = (await once(outgoing, 'response')) as [IncomingMessage];
    return { status: response.statusCode ?? 0, body: await json(response) };
  } catch (error) {
    if (error instanceof UserError) throw error;
    if (hasStatus(error, 403)) {
      throw new UserError(
        `you may not reach gpubaton's pods; ask for get and create on pods/portforward in ${namespace}`,
      );
    }
    const cause = deadline.signal.aborted ? `no answer in ${timeoutMs / 1000} s` : messageOf(error);
    throw new UserError(`cannot reach port ${port} of pod ${fullName(target)} (${cause}); look at its log`);
  } finally {
    deadline.cancel();
    tunnel?.destroy();
  }
}
