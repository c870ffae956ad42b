import { countOf } from '../../../model/words.js';
import type { Failure, Lane, Stretch, Timeline } from '../api.js';
import { element, sized, type Child } from './dom.js';

export type Colours = (tenant: string) => string;

const MAX_TICKS = 7;
const TICK_SECONDS = [1, 2, 5, 10, 20, 30, 60, 120, 300, 600];
const SHORTEST_SPAN_MS = 1000;
/** An idle tenant can hold for days, which would squeeze every other turn out of sight. */
const LONGEST_LIVE_SPAN_MS = 15 * 60_000;

function formatDuration(ms: number): string {
  if (ms >= 7_200_000) return `${Number((ms / 3_600_000).toFixed(1))} h`;
  if (ms >= 180_000) return `${Number((ms / 60_000).toFixed(1))} min`;
  return ms > 0 && ms < 1000 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toFixed(ms < 10_000 ? 1 : 0))} s`;
}

function describe({ start, end, what }: Stretch): string {
  const length = formatDuration(end - start);
  return what === 'holding' || what === 'waiting' ? `${what} for ${length}` : `held ${length}, ended: ${what}`;
}

function drawLane({ tenant, stretches }: Lane, from: number, span: number, colour: string): HTMLElement {
  const turns = stretches.filter(({ what }) => what !== 'waiting');
  const held = turns.reduce((sum, { start, end }) => sum + end - Math.max(start, from), 0);
  const now = stretches.findLast(({ what }) => what === 'holding' || what === 'waiting');
  const bars = stretches.map((stretch) => {
    const start = Math.max(stretch.start, from);
    const mark = stretch.what === 'waiting' || stretch.what === 'revoked' ? stretch.what : '';
    const bar = element('span', { class: `${colour} ${mark}`, title: describe(stretch) });
    return sized(bar, { left: (start - from) / span, width: (stretch.end - start) / span });
  });
  const revoked = turns.filter(({ what }) => what === 'revoked').length;
  const facts = [`${formatDuration(held)} in ${countOf(turns.length, 'turn')}`, revoked > 0 && `${revoked} revoked`];
  return element(
    'div',
    { class: 'lane' },
    element('bdi', { class: 'name', title: tenant }, tenant),
    element('div', { class: 'track', 'aria-hidden': 'true' }, ...bars),
    element('span', { class: 'muted' }, [...facts, now && describe(now)].filter(Boolean).join(', ')),
  );
}

function drawAxis(span: number, live: boolean): HTMLElement {
  const step = 1000 * (TICK_SECONDS.find((seconds) => span / (seconds * 1000) < MAX_TICKS) ?? span / 1000);
  const ticks = Array.from({ length: Math.floor(span / step) + 1 }, (_, tick) => {
    const ms = tick * step;
    const length = step >= 60_000 ? `${Math.round(ms / 60_000)} min` : `${Math.round(ms / 1000)} s`;
    if (!live) return sized(element('span', {}, length), { left: ms / span });
    return sized(element('span', {}, tick === 0 ? 'now' : `−${length}`), { left: 1 - ms / span });
  });
  return element('div', { class: 'lane', 'aria-hidden': 'true' }, element('div', { class: 'axis' }, ...ticks));
}

export function drawTimeline(timeline: Timeline | Failure | undefined, uuid: string, colours: Colours): Child[] {
  const note = (text: string): Child[] => [element('p', { class: 'muted' }, text)];
  if (!timeline) return note('Asking the daemon…');
  if ('error' in timeline) return note(`No timeline: ${timeline.error}.`);
  const { live, end } = timeline;
  const oldest = live ? end - LONGEST_LIVE_SPAN_MS : 0;
  const lanes = (timeline.gpus.find((gpu) => gpu.uuid === uuid)?.lanes ?? [])
    .map((lane) => ({ ...lane, stretches: lane.stretches.filter((stretch) => stretch.end >= oldest) }))
    .filter(({ stretches }) => stretches.length > 0);
  if (lanes.length === 0) {
    return note(`Nobody has held this GPU${live ? ` in the last ${formatDuration(LONGEST_LIVE_SPAN_MS)}` : ''}.`);
  }
  const earliest = lanes
    .flatMap(({ stretches }) => stretches)
    .reduce((least, { start }) => Math.min(least, start), end);
  const from = live ? Math.max(oldest, Math.min(earliest, end - SHORTEST_SPAN_MS)) : 0;
  const span = Math.max(end - from, SHORTEST_SPAN_MS);
  return [...lanes.map((lane) => drawLane(lane, from, span, colours(lane.tenant))), drawAxis(span, live)];
}
