import type { RequestHandler, Response } from 'express';
import { sendJson } from '../../system/http/respond.js';
import { isLoopback } from '../../system/net/loopback.js';
import type { Failure } from './api.js';

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser itself refuses to parse any string as markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

export function fail(response: Response, status: number, failure: Failure): void {
  sendJson(response, failure, status);
}

export const setHeaders: RequestHandler = (_request, response, next) => {
  response.set({
    'Content-Security-Policy': CONTENT_SECURITY_POLICY,
    'Cross-Origin-Resource-Policy': 'same-origin',
    'X-Content-Type-Options': 'nosniff',
    'Referrer-Policy': 'no-referrer',
    'Cache-Control': 'no-store',
  });
  next();
};

export const onlyReads: RequestHandler = ({ method }, response, next) => {
  if (method === 'GET' || method === 'HEAD') next();
  else fail(response.set('Allow', 'GET, HEAD'), 405, { error: 'the page is read-only; use GET' });
};

/**
 * A site that points its own name at 127.0.0.1 could otherwise read the page through its visitor's browser.
 * The port is not checked, since a port-forward changes it.
 */
export const onlyLoopbackNames: RequestHandler = ({ headers }, response, next) => {
  const [, ipv6, name] = /^(?:\[(.+)\]|([^:]+))(?::\d+)?$/.exec(headers.host ?? '') ?? [];
  if (isLoopback((ipv6 ?? name)?.toLowerCase())) next();
  else fail(response, 403, { error: 'this server answers only to loopback names; open it as 127.0.0.1 or localhost' });
};

/** Another site cannot read an answer, but asking would still make us call the cluster as the user. */
export const onlyOwnPage: RequestHandler = (request, response, next) => {
  if (['same-origin', 'none'].includes(request.get('Sec-Fetch-Site') ?? 'none')) next();
  else fail(response, 403, { error: 'other sites may not call this server; open its own page' });
};
