import type { ServerResponse } from 'node:http';

function send(response: ServerResponse, status: number, type: string, body: string): void {
  const headers = { 'Content-Type': `${type}; charset=utf-8`, 'Content-Length': Buffer.byteLength(body) };
  response.writeHead(status, headers).end(body);
}

/** The Express apps use this too, since Express's own `json` parses its headers again and copies the body. */
export function sendJson(response: ServerResponse, value: unknown, status = 200): void {
  send(response, status, 'application/json', JSON.stringify(value));
}

/** Sends one line of text, or JSON if the listener's clients look for the message under `jsonKey`. */
export function sendMessage(response: ServerResponse, status: number, message: string, jsonKey?: string): void {
  if (jsonKey) sendJson(response, { [jsonKey]: message }, status);
  else send(response, status, 'text/plain', `${message}\n`);
}
