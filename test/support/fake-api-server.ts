import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll } from '@jest/globals';
import { matcher, mergePatch, parsePath, refusal, Store } from './fake-api-store.js';
import { writeKubeconfig } from './kubeconfig.js';
import { scratchDir } from './processes.js';

export { refusal };

const servers = [];
afterAll(() => Promise.all(servers.map((server) => server.stop())));

const line = (type, object) => `${JSON.stringify({ type, object })}\n`;
const conflict = (message) => refusal(409, 'Conflict', message);

/**
 * Enough of an API server for `npm test`, for any resource path. It has no schemas, so `/status` is just another way
 * to the whole object. Tests arrange and inspect objects with `put`, `get`, `list` and `delete`.
 */
class FakeApiServer {
  url;
  /** The path of a file that points here. */
  kubeconfig;
  /** Every request so far: `{ method, path, query, headers, body }`. */
  requests = [];
  /** Awaited with each request before it is carried out. It may stall, or throw a `refusal`. */
  before = undefined;
  /** The same, after it was carried out and before the reply. */
  after = undefined;

  #store = new Store();
  #watches = new Set();
  #pagedLists = [];
  #oldestVersion = 0;
  #port = 0;
  #server = createServer((request, response) => this.#serve(request, response));

  constructor() {
    this.#store.onChange = (change) => this.#watches.forEach((watch) => watch.send(change));
  }

  /** Creates or replaces, as in `put('/api/v1/namespaces/default/pods/a', pod)`. A given UID is kept. */
  put = (path, object = {}) => this.#store.write(parsePath(path), object);
  patch = (path, patch) => this.put(path, mergePatch(this.#store.get(parsePath(path)), patch));
  get = (path) => this.#store.find(parsePath(path));
  list = (path) => this.#store.all(parsePath(path)).filter(matcher(parsePath(path), new URLSearchParams()));
  delete = (path) => this.#store.remove(parsePath(path));

  get watchCount() {
    return this.#watches.size;
  }

  /** Breaks the open watches' connections. */
  dropWatches() {
    for (const { response } of this.#watches) response.destroy();
    this.#watches.clear();
  }

  /** The open watches stay connected and never hear anything again. */
  silenceWatches() {
    for (const { timer } of this.#watches) clearTimeout(timer);
    this.#watches.clear();
  }

  sendToWatches(type, object) {
    for (const { response } of this.#watches) response.write(line(type, object));
  }

  sendBookmark() {
    this.sendToWatches('BOOKMARK', { metadata: { resourceVersion: String(this.#store.version) } });
  }

  /** Forgets history: older versions and all continue tokens get 410. */
  compact() {
    this.#oldestVersion = this.#store.version;
    this.#pagedLists.fill(undefined);
  }

  /** After `stop`, it comes back on the same port with the same objects. */
  async start() {
    await once(this.#server.listen(this.#port, '127.0.0.1'), 'listening');
    this.#port = this.#server.address().port;
    this.url = `http://127.0.0.1:${this.#port}`;
  }

  async stop() {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#server.closeAllConnections();
    await closed;
  }

  async #serve(incoming, response) {
    const reply = (code, body) =>
      response.writeHead(code, { 'Content-Type': 'application/json' }).end(JSON.stringify(body));
    try {
      const { pathname: path, searchParams: query } = new URL(incoming.url, this.url);
      const { method, headers } = incoming;
      const request = { method, path, query, headers, body: JSON.parse((await text(incoming)) || 'null') };
      this.requests.push(request);
      await this.before?.(request);
      if (path === '/version') return reply(200, { gitVersion: 'v1.37.0' });
      const target = parsePath(path);
      if (query.get('watch')) return this.#watch(target, query, response);
      const result = this.#carryOut(target, request);
      await this.after?.(request);
      reply(method === 'POST' ? 201 : 200, result);
    } catch (error) {
      const status = error.status ?? refusal(500, 'InternalError', error.message).status;
      reply(status.code, status);
    }
  }

  #carryOut(target, { method, query, headers, body }) {
    if (method === 'GET') return target.name ? this.#store.get(target) : this.#page(target, query);
    if (method === 'DELETE') return this.#store.remove(target);
    if (method === 'POST' && (target.subresource === 'binding' || target.plural === 'bindings')) {
      return this.#bind({ ...target, collection: '/api/v1/pods', plural: 'pods', name: body.metadata.name }, body);
    }
    if (method === 'POST') {
      if (query.has('dryRun')) return body;
      const named = { ...target, name: body.metadata.name };
      if (this.#store.find(named))
        throw refusal(409, 'AlreadyExists', `${named.plural} "${named.name}" already exists`);
      return this.#store.write(named, body);
    }
    if (method === 'PATCH' && !headers['content-type'].endsWith('merge-patch+json')) {
      throw refusal(415, 'UnsupportedMediaType');
    }
    const stored = this.#store.get(target);
    for (const field of ['uid', 'resourceVersion']) {
      if ((body.metadata?.[field] ?? stored.metadata[field]) !== stored.metadata[field])
        throw conflict(`stale ${field}`);
    }
    return this.#store.write(target, method === 'PATCH' ? mergePatch(stored, body) : body);
  }

  #bind(target, { metadata: { uid, annotations = {} }, target: node }) {
    const pod = this.#store.get(target);
    if (uid && uid !== pod.metadata.uid) throw conflict(`Precondition failed: UID in precondition: ${uid}`);
    if (pod.spec?.nodeName) throw conflict(`pod ${target.name} is already assigned to node "${pod.spec.nodeName}"`);
    this.#store.write(target, mergePatch(pod, { metadata: { annotations }, spec: { nodeName: node.name } }));
    return { kind: 'Status', status: 'Success', code: 201 };
  }

  #page(target, query) {
    const rest = query.has('continue')
      ? this.#pagedLists[query.get('continue')]
      : { resourceVersion: String(this.#store.version), items: this.#store.all(target).filter(matcher(target, query)) };
    if (!rest) throw refusal(410, 'Expired', 'the provided continue parameter is too old');
    const { resourceVersion, items } = rest;
    const limit = Number(query.get('limit')) || Infinity;
    if (items.length <= limit) return { metadata: { resourceVersion }, items };
    const token = this.#pagedLists.push({ resourceVersion, items: items.slice(limit) }) - 1;
    return { metadata: { resourceVersion, continue: String(token) }, items: items.slice(0, limit) };
  }

  #watch(target, query, response) {
    const since = Number(query.get('resourceVersion'));
    response.writeHead(200, { 'Content-Type': 'application/json' }).flushHeaders();
    if (since < this.#oldestVersion) {
      response.end(line('ERROR', refusal(410, 'Expired', 'too old resource version').status));
      return;
    }
    const matches = matcher(target, query);
    const send = ({ collection, version, before, after }) => {
      if (collection !== target.collection || version <= since) return;
      if (matches(after)) response.write(line(matches(before) ? 'MODIFIED' : 'ADDED', after));
      else if (matches(before)) {
        response.write(line('DELETED', mergePatch(before, { metadata: { resourceVersion: String(version) } })));
      }
    };
    const end = () => {
      clearTimeout(watch.timer);
      this.#watches.delete(watch);
      response.end();
    };
    const watch = { response, send, timer: setTimeout(end, (query.get('timeoutSeconds') ?? 1800) * 1000).unref() };
    this.#store.history.forEach(send);
    this.#watches.add(watch);
    response.on('close', end);
  }
}

/** Stopped when the test file ends. */
export async function startFakeApiServer() {
  const server = new FakeApiServer();
  await server.start();
  servers.push(server);
  server.kubeconfig = writeKubeconfig(join(scratchDir(), 'kubeconfig'), { server: server.url });
  return server;
}
