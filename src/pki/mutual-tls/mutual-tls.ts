import { constants } from 'node:crypto';
import type { RequestListener, ServerOptions } from 'node:http';
import { Agent, createServer, type Server } from 'node:https';
import { createSecureContext, type SecureContextOptions, type TLSSocket } from 'node:tls';
import type { RequestHandler } from 'express';
import { messageOf, UserError } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { logLoaded } from '../pem.js';
import { reloadCertificates } from '../reload-certificates.js';
import { admitCallers } from './callers.js';
import {
  parseCredentials,
  readCredentials,
  type CredentialFiles,
  type TlsCredentials,
  type TlsOptions,
} from './credentials.js';

/** Idle connections to the leader are dropped well before it drops them. */
const POOL = { keepAlive: true, timeout: 30_000 };

function serverContext({ cert, key, ca, clientCa = '' }: CredentialFiles): SecureContextOptions {
  // A resumed session lacks the client's chain, by which callers are told apart.
  return { cert, key, ca: `${ca}\n${clientCa}`, secureOptions: constants.SSL_OP_NO_TICKET };
}

/** The extender's certificates, as a server and as a client of the leader, kept current with their files. */
export class MutualTls {
  readonly gate: RequestHandler;
  /** For calls to another replica. It trusts ca.crt alone. */
  agent!: Agent;
  private credentials!: TlsCredentials;

  private constructor(
    private readonly options: TlsOptions,
    private readonly forwards: boolean,
    private readonly log: Logger,
  ) {
    this.gate = admitCallers(() => this.credentials, options.clientNames ?? []);
  }

  static async load(options: TlsOptions, forwards: boolean, log: Logger): Promise<MutualTls> {
    const tls = new MutualTls(options, forwards, log);
    tls.adopt(await readCredentials(options));
    return tls;
  }

  get validTo(): string {
    return this.credentials.certificate.validTo;
  }

  /** The files are reloaded for as long as the server listens. */
  createServer(options: ServerOptions, listener: RequestListener): Server {
    const { log } = this;
    const demands = { requestCert: true, rejectUnauthorized: true };
    const server = createServer({ ...options, ...serverContext(this.credentials.files), ...demands }, listener);
    server.on('tlsClientError', (error: NodeJS.ErrnoException, socket: TLSSocket) => {
      // Node leaves this null unless a certificate was checked.
      const fault = socket.authorizationError as Error | string | null;
      const level = !fault && error.code === 'ECONNRESET' ? 'debug' : 'warn';
      log[level]({ cause: fault ? messageOf(fault) : error.code }, 'refused a connection');
    });
    const closing = new AbortController();
    server.once('close', () => closing.abort());
    server.once('listening', () => {
      void reloadCertificates({
        served: this.credentials.files,
        read: () => readCredentials(this.options),
        serve: (files) => {
          this.adopt(files);
          server.setSecureContext(serverContext(files));
        },
        log,
        signal: closing.signal,
      });
    });
    return server;
  }

  private adopt(files: CredentialFiles): void {
    const credentials = parseCredentials(this.options, files);
    const { certificate, peerName } = credentials;
    if (this.forwards && peerName === undefined) {
      throw new UserError(
        `${this.options.certDir}: tls.crt has no DNS name by which replicas could verify each other; issue one for the Service's name`,
      );
    }
    const secureContext = createSecureContext({ cert: files.cert, key: files.key, ca: files.ca });
    // The previous agent finishes its calls, and its connections then time out.
    this.agent = new Agent({ ...POOL, secureContext, servername: peerName });
    this.credentials = credentials;
    logLoaded(certificate, this.log);
  }
}
