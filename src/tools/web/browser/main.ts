import { BANDS, SORT_KEYS, type Failure, type GpuPage, type Timeline } from '../api.js';
import { fetchGpus, fetchTimeline } from './client.js';
import { byId } from './dom.js';
import { drawPage, part, show } from './draw.js';
import { keyOf, readView, sortedBy, writeView, type View } from './view.js';

const POLL_MS = 5000;
const TYPING_MS = 150;
const MAX_OPEN_AT_FIRST = 8;

const form = byId('pod', HTMLFormElement);
const filter = byId('filter', HTMLInputElement);
const live = byId('live', HTMLInputElement);

let view = readView(new URLSearchParams(location.search));
let shown: { page: GpuPage; at: Date } | undefined;
let latestRequest = 0;
let requestsUnderWay = 0;
const timelines = new Map<string, Timeline | Failure>();
const asking = new Set<string>();

function draw(): void {
  const query = writeView(view);
  history.replaceState(null, '', query ? `?${query}` : location.pathname);
  if (shown) drawPage(shown.page, view, timelines);
}

async function loadTimeline(node: string): Promise<void> {
  if (asking.has(node)) return;
  asking.add(node);
  timelines.set(node, await fetchTimeline(node));
  asking.delete(node);
  draw();
}

function loadTimelines(): void {
  const nodes = new Set(shown?.page.rows.filter((row) => view.open.includes(keyOf(row))).map(({ node }) => node));
  for (const node of timelines.keys()) if (!nodes.has(node)) timelines.delete(node);
  for (const node of nodes) void loadTimeline(node);
}

function showTrouble(error: string | undefined): void {
  const age = shown ? ` What follows is from ${shown.at.toLocaleTimeString()}.` : '';
  show('trouble', error && `Cannot load the GPUs: ${error}.${age}`);
  if (!shown) show('empty');
}

const withoutPod = (): Partial<View> => ({
  pod: [],
  ...(view.sort === 'score' && { sort: 'risk', order: 'descending', page: 1 }),
});

/** The demo is about its timelines. In a cluster each costs a port-forward, so there the reader opens them. */
function openIfFew({ simulated, totals, rows }: GpuPage): void {
  if (simulated && totals.gpus <= MAX_OPEN_AT_FIRST && view.open.length === 0)
    view = { ...view, open: rows.map(keyOf) };
}

async function load(): Promise<void> {
  const request = ++latestRequest;
  requestsUnderWay++;
  const answer = await fetchGpus(view);
  requestsUnderWay--;
  if (request !== latestRequest) return;
  if (!('error' in answer)) {
    if (!shown) openIfFew(answer);
    shown = { page: answer, at: new Date() };
    view = { ...view, page: answer.page };
    showTrouble(undefined);
    loadTimelines();
    draw();
  } else if (answer.inPod) {
    show('mistake', answer.error);
    change(withoutPod());
  } else showTrouble(answer.error);
}

function change(changes: Partial<View>): void {
  view = { ...view, ...changes };
  void load();
}

function toggle(key: string): void {
  view = { ...view, open: view.open.includes(key) ? view.open.filter((other) => other !== key) : [...view.open, key] };
  loadTimelines();
  draw();
}

function turnTo(button: string): void {
  const pages = shown?.page.pages ?? 1;
  const page = { first: 1, previous: view.page - 1, next: view.page + 1, last: pages }[button];
  if (page !== undefined && page >= 1 && page <= pages) change({ page });
}

// Buttons are redrawn, so one listener serves them all.
document.addEventListener('click', ({ target }) => {
  const button = target instanceof Element ? target.closest('button') : null;
  if (!button) return;
  const { dataset } = button;
  const sort = SORT_KEYS.find((key) => key === dataset.sort);
  const band = BANDS.find((name) => name === dataset.band);
  if (sort) change(sortedBy(view, sort));
  else if (band) change({ band: band === view.band ? undefined : band, page: 1 });
  else if (dataset.open) toggle(dataset.open);
  else turnTo(button.id);
});

let typing: number | undefined;
filter.addEventListener('input', () => {
  clearTimeout(typing);
  typing = setTimeout(() => change({ filter: filter.value, page: 1 }), TYPING_MS);
});

form.addEventListener('submit', (event) => {
  event.preventDefault();
  const filled = [...form.querySelectorAll('input')].filter(({ value }) => value.trim() !== '');
  const pod: View['pod'] = filled.length > 0 ? filled.map(({ name, value }) => [name, value]) : [['share', 'true']];
  show('mistake');
  change({ pod, sort: 'score', order: 'descending', page: 1 });
});

form.addEventListener('reset', () => {
  show('mistake');
  change(withoutPod());
});

function poll(): void {
  if (live.checked && !document.hidden && requestsUnderWay === 0) void load();
}

live.addEventListener('change', poll);
document.addEventListener('visibilitychange', poll);
setInterval(poll, POLL_MS);

part('theme').addEventListener('click', () => {
  const root = document.documentElement;
  const dark = root.dataset.theme ? root.dataset.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  root.dataset.theme = dark ? 'light' : 'dark';
});

filter.value = view.filter;
for (const input of form.querySelectorAll('input')) input.value = new Map(view.pod).get(input.name) ?? '';
void load();
