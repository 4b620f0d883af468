// What commands write to the terminal.
import { printable } from '#api';

export interface Reporting {
  output: 'text' | 'json';
}

/** Names and addresses come from other members, so every line is made safe for a terminal. */
export function print(...lines: string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function note(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

export function warn(warning: string): void {
  note(`warning: ${warning}`);
}

export function report({ output }: Reporting, value: object, lines: string[]): void {
  print(...(output === 'json' ? JSON.stringify(value, null, 2).split('\n') : lines));
}

export function table(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('   ')
      .trimEnd(),
  );
}
