/** A file, or bytes in memory that are read like one. */
export interface Bytes {
  read(buffer: Buffer, at: { position: number }): Promise<{ buffer: Buffer; bytesRead: number }>;
}

/** Far more than etcd takes for a value, even with every character escaped. */
const MAX_LINE_BYTES = 64 * 2 ** 20;
const READ_BYTES = 256 * 1024;
const NEWLINE = 10;
const RETURN = 13;

export interface Line {
  /** From 1. */
  number: number;
  offset: number;
  /** Without the line's end, which a terminal or Windows may have turned into two characters. */
  bytes: Buffer;
}

export class LineError extends Error {
  constructor(number: number, problem: string) {
    super(`line ${number} ${problem}`);
  }
}

/** A file's lines from its start, wherever the handle's position is. */
export async function* linesOf(file: Bytes): AsyncGenerator<Line> {
  let number = 1;
  let offset = 0;
  let parts: Buffer[] = [];
  const take = (): Line => {
    const whole = Buffer.concat(parts);
    const line = { number, offset, bytes: whole.at(-1) === RETURN ? whole.subarray(0, -1) : whole };
    [number, offset, parts] = [number + 1, offset + whole.length + 1, []];
    return line;
  };
  for (let position = 0; ;) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(READ_BYTES), { position });
    if (bytesRead === 0) break;
    position += bytesRead;
    let rest = buffer.subarray(0, bytesRead);
    for (let end; (end = rest.indexOf(NEWLINE)) >= 0; rest = rest.subarray(end + 1)) {
      parts.push(rest.subarray(0, end));
      yield take();
    }
    if (rest.length > 0) parts.push(rest);
    if (position - offset > MAX_LINE_BYTES)
      throw new LineError(number, 'is too long to be part of an export');
  }
  if (parts.length > 0) yield take();
}
