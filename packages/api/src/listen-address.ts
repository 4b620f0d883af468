export interface ListenAddress {
  /** Undefined for every interface. */
  host: string | undefined;
  port: number;
}

export function parseListenAddress(text: string): ListenAddress {
  const [, bracketed, host, port] = /^(?:\[([^\]]+)\]|([^:]*)):(\d{1,5})$/.exec(text) ?? [];
  if (!(Number(port) <= 65_535)) throw new Error('write host:port, or :port for every interface');
  return { host: bracketed ?? (host || undefined), port: Number(port) };
}
