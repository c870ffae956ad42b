// The baseline: express parses a JSON body and sends it back. Given a certificate directory, it does so over TLS.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import express from 'express';
import { listen } from '#gpubaton/system/net/listen.js';
import { createLogger } from '#gpubaton/system/log.js';

const app = express().disable('x-powered-by').disable('etag');
app.post('/:verb', express.json({ limit: '128mb' }), (request, response) => response.json(request.body));

const [certDir] = process.argv.slice(2);
const options = { keepAliveTimeout: 120_000 };
const read = (name: string): Buffer => readFileSync(join(certDir ?? '', name));
const server = certDir
  ? https.createServer({ ...options, cert: read('tls.crt'), key: read('tls.key') }, app)
  : http.createServer(options, app);
createLogger('echo').info({ port: await listen(server, { host: '127.0.0.1', port: 0 }) }, 'listening');
