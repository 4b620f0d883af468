const MILLISECONDS: Record<string, number> = {
  d: 86_400_000,
  h: 3_600_000,
  m: 60_000,
  s: 1000,
  ms: 1,
};
const BYTES: Record<string, number> = { Gi: 2 ** 30, Mi: 2 ** 20, Ki: 2 ** 10 };

/** Reads `30s`, `5m`, `1h30m` or `0` as milliseconds. */
export function parseDuration(text: string): number {
  if (text === '0') return 0;
  if (!/^(\d{1,10}(\.\d+)?(ms|[smhd]))+$/.test(text)) {
    throw new Error('write a duration such as 30s, 5m or 24h');
  }
  let total = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)(ms|[smhd])/g)) {
    total += Number(amount) * (MILLISECONDS[unit] ?? 0);
  }
  return Math.round(total);
}

/** Reads `4096`, `256KiB` or `32Mi` as bytes. */
export function parseBytes(text: string): number {
  const match = /^(\d{1,15})(Ki|Mi|Gi)?B?$/.exec(text);
  if (!match) throw new Error('write a size such as 4096, 256KiB or 32MiB');
  return Number(match[1]) * (BYTES[match[2] ?? ''] ?? 1);
}

export function parseCount(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new Error('write a whole number');
  return Number(text);
}

/** A short age in one unit, as kubectl prints them. */
export function formatAge(milliseconds: number): string {
  for (const [unit, size] of Object.entries(MILLISECONDS)) {
    if (size >= 1000 && milliseconds >= 2 * size)
      return `${Math.floor(milliseconds / size)}${unit}`;
  }
  return milliseconds >= 1000 ? '1s' : '0s';
}

/** RFC 3339 in whole seconds, as Kubernetes writes times. */
export function formatTime(milliseconds: number): string {
  return `${new Date(milliseconds).toISOString().slice(0, 19)}Z`;
}
