import { randomUUID } from 'node:crypto';
import {
  copyFile,
  link,
  mkdir,
  open,
  readdir,
  rename,
  rm,
  utimes,
  writeFile,
  type FileHandle,
} from 'node:fs/promises';
import { join } from 'node:path';
import { fileProblem } from '#api';
import type { Entry, ViewSet } from '#store';
import { Archive } from '../export-format/archive.js';
import { writeArchive, type Header } from '../export-format/format.js';
import { LineError } from '../export-format/lines.js';
import type { Origin } from '../holding/identity.js';
import type { Telemetry } from '../telemetry/telemetry.js';

export const CACHE_FILE = 'universes.jsonl';
const DRAFT = `${CACHE_FILE}.draft-`;
const KEPT = `${CACHE_FILE}.kept-`;
const MAX_KEPT = 5;

const MIN_REST = 5000;
/** With the time that two writes take, a change is in the file within a minute. */
const MAX_REST = 30_000;
/** Between those bounds, a replica rests this many times as long as a write took. */
const REST_FACTOR = 30;
/** The same for a change that must not wait, so that a stream of those cannot keep a replica writing. */
const URGENT_REST_FACTOR = 4;
/** A smaller change in the skew is not worth a write. */
const CLOCK_TOLERANCE = 10_000;

export interface Provenance extends Origin {
  /** How far the replica's clock was ahead of another's. Without etcd it could not find out again. */
  clockAhead: number;
}

export function originOf({ identity, epoch = 0, revision, time }: Header): Origin {
  return { identity: identity ?? undefined, epoch, revision, freshAt: Date.parse(time) };
}

/** The views as an export. Items never change, so listing them in one step fixes a revision. */
export function exportOf(views: ViewSet, provenance: Provenance): AsyncGenerator<string> {
  const { identity, epoch, revision, freshAt, clockAhead } = provenance;
  const items: Entry[] = [];
  // Endpoints last, so that a file that is cut short has the policies and blocks that go with its keys.
  for (const view of views.all.toReversed()) for (const item of view.items()) items.push(item);
  const header = {
    identity: identity ?? null,
    revision,
    epoch: epoch || undefined,
    time: new Date(freshAt).toISOString(),
    clockAhead: clockAhead || undefined,
  };
  return writeArchive(header, items);
}

const isMissing = (error: unknown): boolean => (error as NodeJS.ErrnoException).code === 'ENOENT';

async function withFile<T>(
  path: string,
  flags: string,
  use: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const file = await open(path, flags, 0o600);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

/**
 * A replica's views, kept as an export. The file's modification time says when they were last known
 * to be fresh, so a quiet replica need not write it again. No failure here is more than a warning.
 */
export class CacheFile {
  /** Of the file on the disk. Undefined if there is none, or if not even its first line can be read. */
  provenance: Provenance | undefined;
  /** The file is there and cannot be read to its end, so the replica had data that it cannot serve. */
  isDamaged = false;

  private readonly path: string;
  private changed = false;
  private failing = false;
  private urgent: NodeJS.Timeout | undefined;
  private urgentRestUntil = 0;
  private restUntil = 0;
  private queue: Promise<void> = Promise.resolve();

  /** @param current Undefined until the views have been loaded from the store. */
  constructor(
    private readonly folder: string,
    private readonly views: ViewSet,
    private readonly current: () => Provenance | undefined,
    private readonly telemetry: Telemetry,
  ) {
    this.path = join(folder, CACHE_FILE);
    const note = (): void => void (this.changed = true);
    for (const view of views.all) view.listen({ onChange: note, onReset: note });
  }

  /** Reads only the first line. */
  peek(): Promise<void> {
    return this.read(() => Promise.resolve());
  }

  /** Fills the views, which the store has not filled yet. */
  recall(): Promise<void> {
    if (!this.provenance) return Promise.resolve();
    return this.read(async (archive) => {
      const loading = this.views.startLoad(archive.header.revision);
      for await (const { entry } of archive.entries(this.views.all)) loading.add(entry);
      loading.finish();
    });
  }

  /** To be called often. It saves at a pace that suits the amount of data. */
  async tick(): Promise<void> {
    if (!this.changed || Date.now() >= this.restUntil) await this.save();
  }

  /** Saves a change that a crash must not undo, such as a revocation, without the usual rest. */
  saveSoon(): void {
    const save = (): void => {
      if (Date.now() < this.urgentRestUntil) return void this.urgent?.refresh();
      this.urgent = undefined;
      this.hurry();
    };
    this.urgent ??= setTimeout(save, 20).unref();
  }

  /** Gives the views' contents a file name of their own, before a load replaces them. */
  keep(): Promise<void> {
    const { folder, path } = this;
    const { log } = this.telemetry;
    const setAside = async (): Promise<void> => {
      await this.update(false);
      const kept = join(folder, KEPT + new Date().toISOString().replace(/[-:]/g, ''));
      if (!(await this.linkAs(kept))) return;
      await this.linkAs(`${path}.previous`);
      log.write('warn', 'kept the cache file', { path: kept });
      const all = (await readdir(folder)).filter((name) => name.startsWith(KEPT)).sort();
      for (const name of all.slice(0, -MAX_KEPT)) await rm(join(folder, name));
    };
    return (this.queue = this.queue.then(setAside).catch((error: unknown) => {
      log.write('warn', 'keeping the cache file failed', { path, cause: fileProblem(error) });
    }));
  }

  /** Saves ahead of time, unless that would only keep a failing disk busy. */
  hurry(): void {
    if (!this.failing) void this.save();
  }

  /** @param exactly Writes the file even if only the revision has moved, from which history is read later. */
  save(exactly: boolean = false): Promise<void> {
    return (this.queue = this.queue.then(() => this.update(exactly)));
  }

  private async read(use: (archive: Archive) => Promise<void>): Promise<void> {
    try {
      await withFile(this.path, 'r', async (file) => {
        const archive = await Archive.open(file);
        const { mtimeMs } = await file.stat();
        const { clockAhead = 0 } = archive.header;
        this.provenance = { ...originOf(archive.header), freshAt: mtimeMs, clockAhead };
        await use(archive);
      });
    } catch (error) {
      this.isDamaged = error instanceof LineError;
      if (!this.isDamaged) this.provenance = undefined;
      if (isMissing(error)) return;
      const fields = { path: this.path, cause: fileProblem(error) };
      this.telemetry.log.write('warn', 'cache file not used', fields);
    }
  }

  private async update(exactly: boolean): Promise<void> {
    const { log, metrics } = this.telemetry;
    const current = this.current();
    if (!current) return;
    const saved = this.provenance;
    this.changed ||=
      !saved ||
      saved.identity !== current.identity ||
      saved.epoch !== current.epoch ||
      (exactly && saved.revision !== current.revision) ||
      Math.abs(saved.clockAhead - current.clockAhead) > CLOCK_TOLERANCE;
    if (!this.changed) {
      const time = new Date(current.freshAt);
      await utimes(this.path, time, time).catch(() => (this.changed = true));
      return;
    }
    const started = Date.now();
    try {
      this.changed = false;
      await this.write(current);
      this.provenance = current;
      this.failing = this.isDamaged = false;
    } catch (error) {
      this.changed = this.failing = true;
      const fields = { path: this.path, cause: fileProblem(error) };
      log.sample('cache file', 'warn', 'writing the cache file failed', fields);
    }
    metrics.cacheFileWrites.inc({ result: this.failing ? 'failure' : 'success' });
    const took = Date.now() - started;
    this.restUntil = Date.now() + Math.min(MAX_REST, Math.max(MIN_REST, REST_FACTOR * took));
    this.urgentRestUntil = Date.now() + Math.min(MAX_REST, URGENT_REST_FACTOR * took);
  }

  private async write(current: Provenance): Promise<void> {
    const { folder, path } = this;
    const text = exportOf(this.views, current);
    // A file of another store, or one that this release cannot read, may be the last copy too.
    const setsAside = this.isDamaged || current.identity !== this.provenance?.identity;
    const time = new Date(current.freshAt);

    await mkdir(folder, { recursive: true, mode: 0o700 });
    for (const name of await readdir(folder))
      if (name.startsWith(DRAFT)) await rm(join(folder, name), { force: true });
    const draft = join(folder, DRAFT + randomUUID());
    try {
      await withFile(draft, 'wx', async (file) => {
        await writeFile(file, text);
        await file.utimes(time, time);
        await file.sync();
      });
      if (setsAside) await this.linkAs(`${path}.previous`);
      await rename(draft, path);
    } finally {
      await rm(draft, { force: true });
    }
    // Windows cannot flush a folder.
    if (process.platform !== 'win32') await withFile(folder, 'r', (handle) => handle.sync());
  }

  /** A second name needs no room, and cannot be half written. False if there is no file. */
  private async linkAs(target: string): Promise<boolean> {
    const draft = join(this.folder, DRAFT + randomUUID());
    try {
      await link(this.path, draft).catch(async (error: unknown) => {
        if (isMissing(error)) throw error;
        // Some volumes have no hard links.
        await copyFile(this.path, draft);
        await withFile(draft, 'r+', (file) => file.sync());
      });
      await rename(draft, target);
      return true;
    } catch (error) {
      if (isMissing(error)) return false;
      throw error;
    } finally {
      await rm(draft, { force: true });
    }
  }
}
