import { formatPercent } from '../../../model/fraction.js';
import { HIGH_RISK } from '../../../model/high-risk.js';
import { formatSize } from '../../../model/size.js';
import { countOf } from '../../../model/words.js';
import { BANDS, type Band, type Outlook, type Totals } from '../api.js';
import { element, sized, type Child } from './dom.js';

const BAND_NAMES: Record<Band, string> = {
  free: 'Free',
  safe: 'All fit',
  low: `Risk under ${formatPercent(HIGH_RISK)}`,
  high: `Risk ${formatPercent(HIGH_RISK)} or more`,
  unhealthy: 'Unhealthy',
};

export function drawTotals({ nodes, gpus, pods, memoryBytes, declaredBytes }: Totals): Child[] {
  const figures = {
    Nodes: nodes.toLocaleString('en'),
    GPUs: gpus.toLocaleString('en'),
    Pods: pods.toLocaleString('en'),
    'GPU memory': formatSize(memoryBytes),
    Declared: formatSize(declaredBytes),
  };
  return Object.entries(figures).map(([name, figure]) =>
    element('div', {}, element('dt', {}, name), element('dd', {}, figure)),
  );
}

export function drawSpread({ bands, gpus }: Totals): Child[] {
  const present = BANDS.filter((band) => bands[band] > 0);
  return present.map((band) => sized(element('span', { class: band }), { width: bands[band] / gpus }));
}

export function drawBands({ bands }: Totals, chosen: Band | undefined): Child[] {
  return BANDS.map((band) =>
    element(
      'button',
      { type: 'button', id: `band-${band}`, 'data-band': band, 'aria-pressed': `${band === chosen}` },
      element('span', { class: `dot ${band}` }),
      `${BAND_NAMES[band]} `,
      element('b', {}, bands[band].toLocaleString('en')),
    ),
  );
}

export function drawOutlook({ fittingNodes, best, refusals }: Outlook, { nodes }: Totals): Child[] {
  const headline = best
    ? [
        element('b', {}, `Fits on ${fittingNodes.toLocaleString('en')} of ${countOf(nodes, 'node')}.`),
        ' The best is ',
        element('bdi', {}, best.node),
        `, with ${best.score} of 10${best.ties > 0 ? `, tied with ${countOf(best.ties, 'other')}` : ''}.`,
      ]
    : [element('b', { class: 'bad' }, 'Fits nowhere, so it would stay Pending.')];
  const reasons = refusals.map(({ reason, nodes }) => element('li', {}, `${countOf(nodes, 'node')}: ${reason}`));
  return [element('p', {}, ...headline), reasons.length > 0 && element('ul', {}, ...reasons)];
}
