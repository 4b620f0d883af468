import { randomUUID } from 'node:crypto';
import {
  copyFile,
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
import { writeArchive } from '../export-format/format.js';
import type { Telemetry } from '../telemetry/telemetry.js';

const NAME = 'universes.jsonl';
const DRAFT = `${NAME}.draft-`;

const MIN_REST = 5000;
/** With the time that two writes take, a change is in the file within a minute. */
const MAX_REST = 30_000;
/** Between those bounds, a replica rests this many times as long as a write took. */
const REST_FACTOR = 30;
/** A smaller change in the skew is not worth a write. */
const CLOCK_TOLERANCE = 10_000;

/** Where the views' contents came from, and when they were last known to be current. */
export interface Provenance {
  identity: string | undefined;
  revision: number;
  freshAt: number;
  /** How far the replica's clock was ahead of another's. Without etcd it could not find out again. */
  clockAhead: number;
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
  /** Of the file on the disk. Undefined if there is none that can be used. */
  provenance: Provenance | undefined;

  private readonly path: string;
  private changed = false;
  private failing = false;
  private precious = false;
  private restUntil = 0;
  private queue: Promise<void> = Promise.resolve();

  /** @param current Undefined until the views have been loaded from the store. */
  constructor(
    private readonly folder: string,
    private readonly views: ViewSet,
    private readonly current: () => Provenance | undefined,
    private readonly telemetry: Telemetry,
  ) {
    this.path = join(folder, NAME);
    const note = (): void => void (this.changed = true);
    for (const view of views.all) view.listen({ onChange: note, onReset: note });
  }

  /** Reads only the first line: a replica that finds its store as it left it needs no more. */
  peek(): Promise<void> {
    return this.read(() => Promise.resolve());
  }

  /** Fills the views, unless the store has done so first. */
  recall(): Promise<void> {
    if (!this.provenance) return Promise.resolve();
    return this.read(async (archive) => {
      const loading = this.views.startLoad(archive.header.revision);
      for await (const { entry } of archive.entries(this.views.all)) {
        if (this.current()) return;
        loading.add(entry);
      }
      if (!this.current()) loading.finish();
    });
  }

  /** To be called often. It saves at a pace that suits the amount of data. */
  async tick(): Promise<void> {
    if (!this.changed || Date.now() >= this.restUntil) await this.save();
  }

  /** The store has gone back in time, so the file may be the last copy of some keys. */
  keepOld(): void {
    this.precious = true;
  }

  /** Saves ahead of time, unless that would only keep a failing disk busy. */
  hurry(): void {
    if (!this.failing) void this.save();
  }

  save(): Promise<void> {
    return (this.queue = this.queue.then(() => this.update()));
  }

  private async read(use: (archive: Archive) => Promise<void>): Promise<void> {
    try {
      await withFile(this.path, 'r', async (file) => {
        const archive = await Archive.open(file);
        const { mtimeMs } = await file.stat();
        const { identity, revision, clockAhead = 0 } = archive.header;
        this.provenance = {
          identity: identity ?? undefined,
          revision,
          freshAt: mtimeMs,
          clockAhead,
        };
        await use(archive);
      });
    } catch (error) {
      this.provenance = undefined;
      if (isMissing(error)) return;
      const fields = { path: this.path, cause: fileProblem(error) };
      this.telemetry.log.write('warn', 'cache file not used', fields);
    }
  }

  private async update(): Promise<void> {
    const { log, metrics } = this.telemetry;
    const current = this.current();
    if (!current) return;
    const saved = this.provenance;
    this.changed ||=
      !saved ||
      saved.identity !== current.identity ||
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
      this.failing = false;
    } catch (error) {
      this.changed = this.failing = true;
      const fields = { path: this.path, cause: fileProblem(error) };
      log.sample('cache file', 'warn', 'writing the cache file failed', fields);
    }
    metrics.cacheFileWrites.inc({ result: this.failing ? 'failure' : 'success' });
    const rest = Math.min(MAX_REST, Math.max(MIN_REST, REST_FACTOR * (Date.now() - started)));
    this.restUntil = Date.now() + rest;
  }

  private async write({ identity, revision, freshAt, clockAhead }: Provenance): Promise<void> {
    const { folder, path, views } = this;
    // Items never change, so listing them in one step fixes a revision for as long as this takes.
    const items: Entry[] = [];
    for (const view of views.all) for (const item of view.items()) items.push(item);
    // A file of another store, or one that this release cannot read, may be the last copy too.
    const setsAside = this.precious || identity !== this.provenance?.identity;
    const time = new Date(freshAt);
    const header = {
      identity: identity ?? null,
      revision,
      time: time.toISOString(),
      clockAhead: clockAhead || undefined,
    };

    await mkdir(folder, { recursive: true, mode: 0o700 });
    for (const name of await readdir(folder))
      if (name.startsWith(DRAFT)) await rm(join(folder, name), { force: true });
    const draft = join(folder, DRAFT + randomUUID());
    try {
      await withFile(draft, 'wx', async (file) => {
        await writeFile(file, writeArchive(header, items));
        await file.utimes(time, time);
        await file.sync();
      });
      if (setsAside) await this.setAside();
      await rename(draft, path);
      if (setsAside) this.precious = false;
    } finally {
      await rm(draft, { force: true });
    }
    // Windows cannot flush a folder.
    if (process.platform !== 'win32') await withFile(folder, 'r', (handle) => handle.sync());
  }

  private async setAside(): Promise<void> {
    await copyFile(this.path, `${this.path}.previous`).catch((error: unknown) => {
      if (!isMissing(error)) throw error;
    });
  }
}
