import express, { type RequestHandler } from 'express';
import type { JsonLimits } from './limits.js';

const [QUOTE, BACKSLASH, COMMA, OPEN_LIST, CLOSE_LIST, OPEN_MAP, CLOSE_MAP] = Buffer.from('"\\,[]{}');

const refusal = (status: number, cause: string): Error => Object.assign(new Error(cause), { status });

/** A fast native search, with which nearly every real body skips the byte-by-byte scan in `checkShape`. */
function opensMoreThan(body: Buffer, most: number): boolean {
  let count = 0;
  for (const opener of [0x5b, 0x7b]) {
    for (let at = body.indexOf(opener); at >= 0; at = body.indexOf(opener, at + 1)) if (++count > most) return true;
  }
  return false;
}

/** Throws if `body` exceeds the limits on nesting or values. Whether it is JSON at all is left to the parser. */
export function checkShape(body: Buffer, { nesting, values }: Omit<JsonLimits, 'bodyBytes'>): void {
  if (body.length <= values && (body.length <= nesting || !opensMoreThan(body, nesting))) return;
  let depth = 0;
  let count = 0;
  for (let at = 0; at < body.length; at++) {
    const byte = body[at];
    if (byte === QUOTE) {
      for (at++; at < body.length && body[at] !== QUOTE; at++) if (body[at] === BACKSLASH) at++;
    } else if (byte === CLOSE_LIST || byte === CLOSE_MAP) {
      depth--;
    } else if (byte === COMMA || byte === OPEN_LIST || byte === OPEN_MAP) {
      if (byte !== COMMA && ++depth > nesting) throw refusal(400, `the body nests deeper than ${nesting} levels`);
      if (++count > values) throw refusal(400, `the body has more than ${values} values`);
    }
  }
}

/** Refuses a compressed body, since that could be far larger than its stated length. */
export function jsonBody(limits: JsonLimits, type: string | (() => boolean) = 'application/json'): RequestHandler {
  return express.json({
    type,
    limit: limits.bodyBytes,
    inflate: false,
    verify: (_request, _response, body, charset) => {
      if (charset !== 'utf-8') throw refusal(415, 'the body is not in UTF-8; send it so');
      checkShape(body, limits);
    },
  });
}
