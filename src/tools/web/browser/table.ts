import { formatPercent } from '../../../model/fraction.js';
import { formatSize } from '../../../model/size.js';
import type { Failure, GpuPage, GpuRow, SortKey, Timeline, PodFit } from '../api.js';
import { element, sized, type Child } from './dom.js';
import { drawTimeline, type Colours } from './timeline.js';
import { keyOf, type View } from './view.js';

export type Timelines = ReadonlyMap<string, Timeline | Failure>;

const COLOURS = 6;
const COLUMNS: [SortKey, string][] = [
  ['node', 'GPU'],
  ['model', 'Model'],
  ['memory', 'Memory'],
  ['declared', 'Declared'],
  ['pods', 'Pods'],
  ['risk', 'Thrash risk'],
  ['score', 'Score for the pod'],
];

const columnsOf = ({ outlook }: GpuPage): typeof COLUMNS => COLUMNS.filter(([key]) => outlook ?? key !== 'score');

export function drawHeadings(page: GpuPage, { sort, order }: View): Child[] {
  return columnsOf(page).map(([key, name]) =>
    element(
      'th',
      { scope: 'col', ...(key === sort && { 'aria-sort': order }) },
      element('button', { type: 'button', id: `sort-${key}`, 'data-sort': key }, name),
    ),
  );
}

/** A pod has one colour in its GPU's memory bar, list and timeline. Those that have left are grey. */
function coloursOf({ pods }: GpuRow): Colours {
  return (tenant) => {
    const index = pods.findIndex(({ name }) => name === tenant);
    return index < 0 ? 'gone' : `pod-${index % COLOURS}`;
  };
}

/** The mark is the GPU's size, and what lies beyond it is swap. `scale` is the multiple that fills the width. */
function drawDeclared(row: GpuRow, scale: number): HTMLElement {
  const colours = coloursOf(row);
  const parts = row.pods.map(({ name, memoryBytes }) => {
    const part = element('span', { class: colours(name), title: `${name}: ${formatSize(memoryBytes)}` });
    return sized(part, { width: memoryBytes / row.memoryBytes / scale });
  });
  const capacity = sized(element('i'), { width: 1 / scale });
  const multiple = Number((row.declaredBytes / row.memoryBytes).toFixed(2));
  return element(
    'div',
    { class: 'declared' },
    element('div', { class: 'bar', 'aria-hidden': 'true' }, capacity, ...parts),
    element(
      'span',
      {},
      `${formatSize(row.declaredBytes)} `,
      row.declaredBytes > 0 && element('span', { class: 'muted' }, `${multiple}×`),
    ),
  );
}

function drawUnswappable({ unswappableBytes: bytes }: GpuRow): Child {
  return bytes !== undefined && element('div', { class: 'muted remark' }, `${formatSize(bytes)} unswappable`);
}

function drawContention(activity: number, verb: string): Child {
  return activity > 1 && element('div', { class: 'muted remark' }, `${verb} ${formatPercent(activity)} of its time`);
}

function drawRisk({ band, risk, problem }: GpuRow): Child[] {
  const dot = element('span', { class: `dot ${band}` });
  if (band !== 'unhealthy') return [dot, formatPercent(risk)];
  return [dot, 'Unhealthy', problem && element('div', { class: 'muted remark' }, problem)];
}

function drawPodFit({ nodeScore, riskWithPod = 0, activityWithPod = 0, chosen, refusal, warning }: PodFit): Child[] {
  if (refusal !== undefined)
    return [element('div', { class: 'remark' }, element('b', { class: 'bad' }, 'No: '), refusal)];
  return [
    chosen
      ? element('b', { class: 'score' }, `${nodeScore}`)
      : element(
          'span',
          { class: 'score passed', title: 'It fits, but the pod would get another GPU of this node' },
          'fits',
        ),
    element('span', { class: 'muted' }, ` risk would be ${formatPercent(riskWithPod)}`),
    drawContention(activityWithPod, 'pods would want'),
    warning && element('div', { class: 'muted remark' }, warning),
  ];
}

function drawRow(row: GpuRow, open: boolean, scale: number): HTMLElement {
  const key = keyOf(row);
  const toggle = element(
    'button',
    { type: 'button', id: `gpu-${key}`, 'data-open': key, 'aria-expanded': `${open}`, title: row.node },
    element('bdi', { class: 'name' }, row.node),
    element('span', { class: 'muted' }, ` GPU ${row.index}`),
  );
  return element(
    'tr',
    { class: 'gpu' },
    element('th', { scope: 'row' }, toggle),
    element('td', {}, element('bdi', { class: 'name', title: row.model }, row.model)),
    element('td', {}, formatSize(row.memoryBytes)),
    element('td', {}, drawDeclared(row, scale), drawUnswappable(row)),
    element('td', {}, `${row.pods.length}`, drawContention(row.activity, 'want')),
    element('td', {}, ...drawRisk(row)),
    row.verdict && element('td', {}, ...drawPodFit(row.verdict)),
  );
}

function drawPods(row: GpuRow): HTMLElement {
  const colours = coloursOf(row);
  const items = row.pods.map(({ name, state, memoryBytes, workingSetBytes, unswappableBytes, activity, compute }) => {
    const facts = [
      formatSize(memoryBytes),
      workingSetBytes < memoryBytes && `working set ${formatSize(workingSetBytes)}`,
      unswappableBytes && `${formatSize(unswappableBytes)} unswappable`,
      `active ${formatPercent(activity)}`,
      compute !== undefined && `capped at ${formatPercent(compute)}`,
      state !== 'bound' && state,
    ];
    return element(
      'li',
      {},
      element('span', { class: `dot ${colours(name)}` }),
      element('bdi', {}, name),
      element('span', { class: 'muted' }, ` ${facts.filter(Boolean).join(', ')}`),
    );
  });
  return items.length > 0 ? element('ul', {}, ...items) : element('p', { class: 'muted' }, 'No pod is placed here.');
}

/** Two rows, so that a moving timeline does not redraw the names that somebody is copying. */
function drawDetails(row: GpuRow, page: GpuPage, timelines: Timelines): HTMLElement[] {
  const wide = (...children: Child[]): HTMLElement =>
    element('tr', { class: 'details' }, element('td', { colspan: `${columnsOf(page).length}` }, ...children));
  const heading = element('h3', {}, `Who held the GPU lock${page.simulated ? ', in simulated time' : ''}`);
  return [
    wide(element('h3', {}, 'Pods on ', element('bdi', {}, row.uuid)), drawPods(row)),
    wide(heading, ...drawTimeline(timelines.get(row.node), row.uuid, coloursOf(row))),
  ];
}

export function drawRows(page: GpuPage, { open }: View, timelines: Timelines): Child[] {
  const scale = Math.max(1, ...page.rows.map((row) => row.declaredBytes / row.memoryBytes));
  return page.rows.flatMap((row) => {
    const isOpen = open.includes(keyOf(row));
    return [drawRow(row, isOpen, scale), ...(isOpen ? drawDetails(row, page, timelines) : [])];
  });
}
