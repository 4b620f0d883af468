import { randomUUID } from 'node:crypto';
import { open, rm, writeFile, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileProblem, quote } from '#api';
import { CommandError } from './session.js';

async function spool(source: AsyncIterable<Buffer>, folder: string): Promise<FileHandle> {
  const path = join(folder, `import-${randomUUID()}`);
  try {
    const copy = await open(path, 'wx+', 0o600);
    // Nameless from here on, so that it goes with the process, however that ends.
    await rm(path);
    await writeFile(copy, source);
    return copy;
  } catch (error) {
    throw new CommandError(
      `cannot keep a copy of the input in ${quote(folder)}: ${fileProblem(error)}; set TMPDIR to a folder with room for it`,
    );
  }
}

/**
 * Opens a file to be read twice. A pipe is copied first: into TMPDIR, or else into a folder of the
 * server's, since a container often has no other that it can write.
 */
export async function openInput(path: string, ownFolder: string | undefined): Promise<FileHandle> {
  const folder = process.env.TMPDIR || (ownFolder ?? tmpdir());
  if (path === '-' || path === '/dev/stdin') return spool(process.stdin, folder);
  const file = await open(path).catch((error: unknown) => {
    throw new CommandError(`cannot read ${quote(path)}: ${fileProblem(error)}`);
  });
  const stats = await file.stat();
  if (stats.isFile()) return file;
  if (stats.isFIFO()) return spool(file.createReadStream(), folder);
  await file.close();
  throw new CommandError(`cannot read ${quote(path)}: it is not a file or a pipe`);
}
