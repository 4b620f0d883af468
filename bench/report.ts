import type { Row } from './measure.js';

const ratioOf = ({ ours, baseline }: Row): number => ours / baseline;

function isMet(row: Row): boolean {
  const [{ target }, ratio] = [row, ratioOf(row)];
  if (!target) return true;
  if ('atLeast' in target) return ratio >= target.atLeast;
  return 'atMost' in target ? ratio <= target.atMost : ratio === target.exactly;
}

function goalOf({ target }: Row): [sign: string, value: number] | undefined {
  if (!target) return undefined;
  if ('atLeast' in target) return ['≥', target.atLeast];
  return 'atMost' in target ? ['≤', target.atMost] : ['=', target.exactly];
}

function amount(value: number, unit: string): string {
  const digits = value.toLocaleString('en-US', unit === '' ? {} : { maximumSignificantDigits: 3 });
  return unit === '' || unit.startsWith('/') ? digits + unit : `${digits} ${unit}`;
}

export function markdownTable(rows: Row[]): string {
  const lines = rows.map((row) => {
    const verdict = row.target ? (isMet(row) ? 'met' : '**missed**') : '';
    return [
      row.work,
      amount(row.ours, row.unit),
      row.against,
      amount(row.baseline, row.unit),
      ratioOf(row).toFixed(2),
      goalOf(row)?.join(' ') ?? '',
      verdict,
      row.cpu ? `${amount(row.cpu.ours, 'µs')}, ${amount(row.cpu.baseline, 'µs')}` : '',
    ];
  });
  const head = [
    ['Work', 'Ours', 'Baseline', 'Its figure', 'Ratio', 'Target', '', 'CPU each: ours, its'],
    ['---', '--:', '---', '--:', '--:', '---', '---', '--:'],
  ];
  return [...head, ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** Each ratio as a bar from 1 on a logarithmic axis, with a mark at its target. */
export function chart(all: Row[]): string {
  const rows = all.filter(({ target, unit }) => target && unit !== '');
  const [left, width, top, step] = [440, 400, 56, 26];
  const bottom = top + rows.length * step;
  const x = (ratio: number): number =>
    Math.round(left + (width * (Math.log2(Math.min(32, Math.max(0.25, ratio))) + 2)) / 7);
  const text = (at: number, y: number, anchor: string, content: string): string =>
    `<text x="${at}" y="${y}" text-anchor="${anchor}">${content}</text>`;
  const grid = [0.25, 0.5, 1, 2, 4, 8, 16, 32].map(
    (ratio) =>
      `<path d="M${x(ratio)} ${top}V${bottom}" stroke="${ratio === 1 ? '#555' : '#ddd'}"/>${text(x(ratio), top - 8, 'middle', `${ratio}×`)}`,
  );
  const bars = rows.map((row, index) => {
    const [y, ratio, [sign, goal] = ['', 1]] = [top + index * step, ratioOf(row), goalOf(row)];
    const [from, to] = [x(Math.min(1, ratio)), x(Math.max(1, ratio))];
    return [
      text(left - 12, y + 17, 'end', `${row.work} ÷ ${row.against}`),
      `<rect x="${from}" y="${y + 6}" width="${Math.max(2, to - from)}" height="14" fill="${isMet(row) ? '#2b7bba' : '#d95f02'}"/>`,
      `<path d="M${x(goal)} ${y + 2}v22" stroke="#000" stroke-width="2"/>`,
      text(
        left + width + 12,
        y + 17,
        'start',
        `${ratio.toFixed(2)} (${sign} ${goal})${isMet(row) ? '' : ' missed'}`,
      ),
    ].join('');
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-100 0 1100 ${bottom + 12}" font-family="sans-serif" font-size="13">`,
    '<rect x="-100" width="100%" height="100%" fill="#fff"/>',
    text(500, 22, 'middle', 'Ours divided by the baseline. The black mark is the target.'),
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
