import { z } from 'zod';
import { isObject, quote, tryParseJson } from '#api';
import type { Entry, View } from '#store';
import { ENDING_LENGTH, endingOf, FORMAT, headerSchema, VERSION, type Header } from './format.js';
import { LineError, linesOf, type Bytes, type Line } from './lines.js';

const entrySchema = z.object({
  key: z.string().regex(/^[^\u0100-\uffff]*$/),
  revision: z.int().positive(),
  value: z.string(),
});

/** Where an entry's line is, and what is needed to check it alone. */
export interface Position {
  number: number;
  offset: number;
  length: number;
  previous: string;
}

function checked({ number, bytes }: Line, previous: string): { content: unknown; ending: string } {
  const ending = endingOf(previous, bytes.subarray(0, -ENDING_LENGTH));
  if (bytes.toString('latin1', bytes.length - ENDING_LENGTH) !== ending) {
    throw new LineError(
      number,
      'fails its check: it was cut or edited, or a line before it is missing',
    );
  }
  return { content: tryParseJson(bytes.toString()), ending };
}

function parse<T>(schema: z.ZodType<T>, content: unknown, number: number): T {
  const { data } = schema.safeParse(content);
  if (!data) throw new LineError(number, 'lacks a field, or has one of the wrong type');
  return data;
}

/** Reads what `writeArchive` wrote. Every fault in the file is a LineError. */
export class Archive {
  private constructor(
    private readonly file: Bytes,
    readonly header: Header,
  ) {}

  /** Reads only the first line. The handle stays the caller's to close. */
  static async open(file: Bytes): Promise<Archive> {
    for await (const line of linesOf(file)) {
      // Before the check, which a later version may work out differently.
      const first = tryParseJson(line.bytes.toString());
      if (!isObject(first) || first.format !== FORMAT)
        throw new LineError(1, 'is not the start of an export, in UTF-8 and not compressed');
      if (typeof first.version === 'number' && first.version > VERSION) {
        throw new LineError(
          1,
          `has version ${first.version}, and this release reads up to ${VERSION}: use a newer one`,
        );
      }
      return new Archive(file, parse(headerSchema, checked(line, '').content, 1));
    }
    throw new LineError(1, 'is missing: the file is empty');
  }

  /** The entries are the whole store only once this has ended without an error. */
  async *entries(
    views: readonly View<unknown>[],
  ): AsyncGenerator<{ entry: Entry; universe: string; position: Position }> {
    let previous = '';
    let number = 0;
    let ended = false;
    for await (const line of linesOf(this.file)) {
      ({ number } = line);
      if (ended) throw new LineError(number, "comes after the export's last line");
      const { content, ending } = checked(line, previous);
      const position = { number, offset: line.offset, length: line.bytes.length, previous };
      previous = ending;
      if (number === 1) continue;
      if (isObject(content) && content.end === true) {
        if (content.entries !== number - 2)
          throw new LineError(number, `does not count the ${number - 2} entries before it`);
        ended = true;
        continue;
      }
      const entry = parse(entrySchema, content, number);
      const universe = views
        .map((view) => view.partitionOf(entry.key))
        .find((name) => name !== undefined);
      if (universe === undefined) {
        throw new LineError(
          number,
          `has the key ${quote(entry.key)}, of a kind that this release does not know: use a newer one`,
        );
      }
      yield { entry, universe, position };
    }
    if (!ended) throw new LineError(number + 1, 'is missing: the file is cut short');
  }

  /** Reads an entry again, and makes sure that it is still what `entries` saw. */
  async entryAt({ number, offset, length, previous }: Position): Promise<Entry> {
    const { buffer } = await this.file.read(Buffer.alloc(length), { position: offset });
    return parse(entrySchema, checked({ number, offset, bytes: buffer }, previous).content, number);
  }
}
