import type { IKeyValue } from 'etcd3';
import type { Entry } from '../store.js';

/** Translates between the port's relative keys and etcd's. */
export class Keyspace {
  private readonly root: string;

  constructor(prefix: string) {
    // The slash keeps `/discovery` out of `/discovery-staging`.
    this.root = Buffer.from(`${prefix.replace(/\/+$/, '')}/`).toString('latin1');
  }

  key(relative: string): Buffer {
    return Buffer.from(this.root + relative, 'latin1');
  }

  /** The bounds of everything under a prefix, whose last byte is never 0xff in UTF-8. */
  range(prefix: string): { key: Buffer; range_end: Buffer } {
    const end = this.key(prefix);
    end.writeUInt8(end.readUInt8(end.length - 1) + 1, end.length - 1);
    return { key: this.key(prefix), range_end: end };
  }

  entry({ key, value, mod_revision }: IKeyValue): Entry {
    return {
      key: key.toString('latin1', this.root.length),
      value: value.toString(),
      revision: Number(mod_revision),
    };
  }
}
