import { X509Certificate } from 'node:crypto';
import { TLSSocket, type DetailedPeerCertificate } from 'node:tls';
import type { RequestHandler } from 'express';
import { quote } from '../../model/user-error.js';
import type { TlsCredentials } from './credentials.js';

type Link = Partial<DetailedPeerCertificate> | undefined;

function chainOf(leaf: Link): X509Certificate[] {
  const links = new Map<Link, X509Certificate>();
  // A root is its own issuer.
  for (let link = leaf; link?.raw && !links.has(link); link = link.issuerCertificate) {
    links.set(link, new X509Certificate(link.raw));
  }
  return [...links.values()];
}

/** Verifies signatures, since Node links a chain by names alone and two authorities can have the same name. */
function leadsTo([certificate, ...rest]: X509Certificate[], authorities: X509Certificate[]): boolean {
  if (!certificate) return false;
  if (authorities.some(({ publicKey }) => certificate.verify(publicKey))) return true;
  const [issuer] = rest;
  return issuer !== undefined && issuer.ca && certificate.verify(issuer.publicKey) && leadsTo(rest, authorities);
}

/** The handshake proved that a trusted authority signed the certificate. The caller's rights depend on which one. */
function refusalOf(socket: TLSSocket, credentials: TlsCredentials, names: readonly string[]): string | undefined {
  const peer: Link = socket.getPeerCertificate(true);
  const chain = chainOf(peer);
  if (leadsTo(chain, credentials.authorities)) return undefined;
  if (!leadsTo(chain, credentials.clientAuthorities)) {
    return "the client certificate's authority is no longer trusted; use one from ca.crt or --client-ca";
  }
  const name = String(peer.subject?.CN ?? '');
  if (names.length === 0 || names.includes(name)) return undefined;
  return `the client ${quote(name)} may not call the extender; to allow it, add it with --client-name`;
}

/** Checks a connection again after each reload, so that dropping an authority also affects open connections. */
export function admitCallers(current: () => TlsCredentials, names: readonly string[]): RequestHandler {
  const admitted = new WeakMap<TLSSocket, TlsCredentials>();
  return (request, response, next) => {
    const { socket } = request;
    if (!(socket instanceof TLSSocket)) throw new Error('callers can only be told apart over TLS');
    const credentials = current();
    const refusal = admitted.get(socket) === credentials ? undefined : refusalOf(socket, credentials, names);
    if (refusal === undefined) {
      admitted.set(socket, credentials);
      next();
    } else {
      response.set('Connection', 'close');
      next(Object.assign(new Error(refusal), { status: 403 }));
    }
  };
}
