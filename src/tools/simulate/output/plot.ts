export interface Point {
  x: number;
  y: number;
  /** Shown beside the point, which is then drawn hollow. */
  caveat?: string;
}

/** Its text goes into SVG as it is, so none of it may come from a trace. */
export interface Plot {
  title: string;
  xLabel: string;
  yLabel: string;
  /** The axis is fitted to the data, but always takes in these values. */
  yIncludes: number[];
  series: { name: string; points: Point[] }[];
  markers: boolean;
}

export const PLOT_WIDTH = 720;
export const PLOT_HEIGHT = 360;
const [LEFT, RIGHT, TOP, BOTTOM] = [64, PLOT_WIDTH - 24, 44, PLOT_HEIGHT - 52];
const STYLES = ['stroke="#0072b2"', 'stroke="#d55e00" stroke-dasharray="6 4"'];

interface Axis {
  ticks: number[];
  at: (value: number) => number;
}

function axisFor(values: readonly number[], from: number, to: number): Axis {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const rough = (most - least || 8) / 8;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((multiple) => multiple * power >= rough) ?? 10);
  const first = Math.floor(least / step + 1e-6);
  const steps = Math.max(1, Math.ceil(most / step) - first);
  return {
    ticks: Array.from({ length: steps + 1 }, (_, index) => Number(((first + index) * step).toPrecision(10))),
    at: (value) => Number((from + ((value / step - first) / steps) * (to - from)).toFixed(1)),
  };
}

const text = (x: number, y: number, anchor: string, content: string | number, more = ''): string =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}"${more}>${content}</text>`;

/** SVG elements, in a box of PLOT_WIDTH by PLOT_HEIGHT. */
export function drawPlot({ title, xLabel, yLabel, yIncludes, series, markers }: Plot): string[] {
  const all = series.flatMap(({ points }) => points);
  const xValues = all.map(({ x }) => x);
  const xs = axisFor(xValues, LEFT, RIGHT);
  const ys = axisFor([...yIncludes, ...all.map(({ y }) => y)], BOTTOM, TOP);
  const mark = ({ x, y, caveat }: Point): string[] => [
    `<circle cx="${xs.at(x)}" cy="${ys.at(y)}" r="${caveat ? 5 : 2}" fill="#fff" stroke-dasharray="none"/>`,
    ...(caveat ? [text(xs.at(x) + 9, ys.at(y) - 6, 'start', caveat, ' stroke="none"')] : []),
  ];
  return [
    text(LEFT, 24, 'start', title, ' font-size="15" font-weight="bold"'),
    ...ys.ticks.map((tick) => `<path d="M${LEFT} ${ys.at(tick)}H${RIGHT}" stroke="#ddd"/>`),
    ...ys.ticks.map((tick) => text(LEFT - 8, ys.at(tick) + 4, 'end', tick)),
    ...xs.ticks.map((tick) => text(xs.at(tick), BOTTOM + 18, 'middle', tick)),
    text((LEFT + RIGHT) / 2, BOTTOM + 38, 'middle', xLabel),
    text(-(TOP + BOTTOM) / 2, 20, 'middle', yLabel, ' transform="rotate(-90)"'),
    ...series.flatMap(({ name, points }, index) => [
      `<g ${STYLES[index % STYLES.length] ?? ''} stroke-width="2">`,
      `<polyline fill="none" points="${points.map(({ x, y }) => `${xs.at(x)},${ys.at(y)}`).join(' ')}"/>`,
      ...(markers ? points.flatMap(mark) : []),
      `<path d="M${RIGHT - 130} ${TOP + 14 + 18 * index}h28"/>`,
      '</g>',
      text(RIGHT - 96, TOP + 18 + 18 * index, 'start', name),
    ]),
  ];
}
