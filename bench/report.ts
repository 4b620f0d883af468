import { median, ratioOf, type Row } from './measure.js';

/** The work that sizes an installation. The performance page opens with the first row of each. */
export const KEY_WORKS = {
  ecdsa: 'JWKS reads on new connections, ECDSA',
  rsa: 'JWKS reads on new connections, RSA 2048',
  reads: 'JWKS reads on kept-alive connections',
  applies: 'Durable applies, 64 at once',
  memory: '100,000 endpoints: memory',
  start: '100,000 endpoints: start to ready',
};

/** The rows that open the page, and all the others. */
export function splitRows(rows: Row[]): [key: Row[], others: Row[]] {
  const key = Object.values(KEY_WORKS).flatMap(
    (name) => rows.find(({ work }) => work === name) ?? [],
  );
  return [key, rows.filter((row) => !key.includes(row))];
}

/** Undefined for a row that has no target. Unsettled: more rounds could change the verdict. */
export function verdictOf(row: Row): 'met' | 'missed' | 'unsettled' | undefined {
  const [{ target }, { value, range = [] }] = [row, ratioOf(row)];
  if (!target) return undefined;
  const meets = (ratio: number): boolean => {
    if ('atLeast' in target) return ratio >= target.atLeast;
    return 'atMost' in target ? ratio <= target.atMost : ratio === target.exactly;
  };
  if (range.some((end) => meets(end) !== meets(value))) return 'unsettled';
  return meets(value) ? 'met' : 'missed';
}

function goalOf({ target }: Row): string {
  if (!target) return '';
  if ('atLeast' in target) return `≥ ${target.atLeast}`;
  return 'atMost' in target ? `≤ ${target.atMost}` : `= ${target.exactly}`;
}

function amount(value: number, unit: string): string {
  const digits = value.toLocaleString('en-US', unit === '' ? {} : { maximumSignificantDigits: 3 });
  return unit === '' || unit.startsWith('/') ? digits + unit : `${digits} ${unit}`;
}

/** CPU times and targets are for those who work on the code, so the manual's tables leave them out. */
export function markdownTable(rows: Row[], isWhole: boolean): string {
  const lines = rows.map((row) => {
    const { value, range } = ratioOf(row);
    return [
      row.work,
      amount(median(row.ours), row.unit),
      row.against,
      amount(median(row.baseline), row.unit),
      value.toFixed(2) + (range ? ` (${range.map((end) => end.toFixed(2)).join('–')})` : ''),
      row.cpu ? `${amount(row.cpu.ours, 'µs')}, ${amount(row.cpu.baseline, 'µs')}` : '',
      `${goalOf(row)} ${verdictOf(row) ?? ''}`,
    ];
  });
  const head = [
    ['Work', 'Ours', 'Baseline', 'Its figure', 'Ratio', 'CPU each: ours, its', 'Target'],
    ['---', '--:', '---', '--:', '---', '--:', '---'],
  ];
  return [...head, ...lines]
    .map((cells) => `| ${(isWhole ? cells : cells.slice(0, -2)).join(' | ')} |`)
    .join('\n');
}

/** Each ratio of rates as a bar from 1 on a logarithmic axis, with a line for its range. */
export function chart(all: Row[]): string {
  const rows = all.filter(({ unit }) => unit === '/s');
  const [left, width, top, step] = [460, 380, 56, 26];
  const bottom = top + rows.length * step;
  const x = (ratio: number): number =>
    Math.round(left + (width * (Math.log2(Math.min(8, Math.max(0.25, ratio))) + 2)) / 5);
  const text = (at: number, y: number, anchor: string, content: string): string =>
    `<text x="${at}" y="${y}" text-anchor="${anchor}">${content}</text>`;
  const grid = [0.25, 0.5, 1, 2, 4, 8].map(
    (ratio) =>
      `<path d="M${x(ratio)} ${top}V${bottom}" stroke="${ratio === 1 ? '#555' : '#ddd'}"/>${text(x(ratio), top - 8, 'middle', `${ratio}×`)}`,
  );
  const bars = rows.map((row, index) => {
    const [y, { value: ratio, range }] = [top + index * step, ratioOf(row)];
    const [from, to] = [x(Math.min(1, ratio)), x(Math.max(1, ratio))];
    return [
      text(left - 12, y + 17, 'end', `${row.work} ÷ ${row.against}`),
      `<rect x="${from}" y="${y + 6}" width="${Math.max(2, to - from)}" height="14" fill="${ratio >= 1 ? '#2b7bba' : '#d95f02'}"/>`,
      range
        ? `<path d="M${x(range[0])} ${y + 13}H${x(range[1])}" stroke="#000" stroke-width="2"/>`
        : '',
      text(left + width + 12, y + 17, 'start', ratio.toFixed(2)),
    ].join('');
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-20 0 920 ${bottom + 12}" font-family="sans-serif" font-size="13">`,
    '<rect x="-20" width="100%" height="100%" fill="#fff"/>',
    text(440, 22, 'middle', "Our rate divided by the baseline's. The black line is the range."),
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
