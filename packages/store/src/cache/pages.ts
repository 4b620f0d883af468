import type { Page, Store } from '../store.js';

const PAGE_BYTES = 8 * 2 ** 20;
const MIN_PAGE = 100;
/** A larger page outlives young-generation collections, and the process then keeps its memory. */
const MAX_PAGE = 500;

/** Large pages load faster, and small ones bound the memory that a page of large values takes. */
function limitAfter({ entries }: Page): number {
  const bytes = entries.reduce((sum, { value }) => sum + value.length, 1);
  return Math.max(MIN_PAGE, Math.min(MAX_PAGE, Math.floor((PAGE_BYTES * entries.length) / bytes)));
}

/**
 * For each page etcd counts all the keys that remain in the range, so the range is read in sixteen
 * parts, which suits keys that go on with a hash in hex.
 */
async function* readInParts(store: Store, prefix: string, revision: number): AsyncGenerator<Page> {
  let after: string | undefined;
  let limit = MIN_PAGE;
  for (const upTo of [...[...'123456789abcdef'].map((digit) => prefix + digit), undefined]) {
    for (let remaining = 1; remaining > 0;) {
      const page = await store.range({ prefix, after, upTo, limit, revision });
      yield page;
      ({ remaining } = page);
      after = remaining > 0 ? page.entries.at(-1)?.key : upTo;
      limit = limitAfter(page);
    }
  }
}

/** Everything under a prefix as of one revision. Each page is read while the last one is in use. */
export async function* pagesOf(
  store: Store,
  prefix: string,
  revision: number,
): AsyncGenerator<Page> {
  const pages = readInParts(store, prefix, revision);
  for (let current = await pages.next(); !current.done;) {
    const next = pages.next();
    // A failure surfaces at the await below, and must not count as unhandled until then.
    next.catch(() => undefined);
    yield current.value;
    current = await next;
  }
}
