// The least that an extender costs: it passes every node and gives each the same score. It listens on the given port.
import { createServer } from 'node:http';
import express from 'express';
import { listen } from '#gpubaton/system/net/listen.js';
import { createLogger } from '#gpubaton/system/log.js';

const namesIn = (body: unknown): string[] => (body as { NodeNames: string[] }).NodeNames;

const app = express().disable('x-powered-by').disable('etag');
app.use(express.json({ limit: '128mb' }));
app.post('/filter', (request, response) => response.json({ NodeNames: namesIn(request.body) }));
app.post('/prioritize', (request, response) =>
  response.json(namesIn(request.body).map((Host) => ({ Host, Score: 5 }))),
);

await listen(createServer({ keepAliveTimeout: 120_000 }, app), { host: '127.0.0.1', port: Number(process.argv[2]) });
createLogger('null-extender').info('ready');
