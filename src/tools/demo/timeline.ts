export interface Span {
  start: number;
  end: number;
}

const WIDTH = 60;

/** One character for each sixtieth of `whole`: full where a turn covers most of it, half where one touches it. */
export function drawTurns(turns: readonly Span[], whole: Span): string {
  const step = (whole.end - whole.start) / WIDTH;
  return Array.from({ length: WIDTH }, (_, column) => {
    const from = whole.start + column * step;
    const overlap = ({ start, end }: Span): number => Math.max(0, Math.min(end, from + step) - Math.max(start, from));
    const held = turns.reduce((sum, turn) => sum + overlap(turn), 0);
    if (held === 0) return '·';
    return held > step / 2 ? '█' : '▪';
  }).join('');
}
