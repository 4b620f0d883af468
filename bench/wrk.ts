import { output, Process, tempFile, tool } from '../e2e/support/processes.js';
import type { Pace } from './measure.js';
import { cpuMilliseconds, type Running } from './servers.js';

export const TLS_GROUP = 'X25519';
export const CONNECTIONS = 32;

export interface Load {
  server: Running;
  paths: string[];
  /** Every answer must be a 200 with a body of this length. */
  bodyLength: number;
  seconds: number;
}

export interface Outcome extends Pace {
  /** In milliseconds. */
  p99: number;
}

/** Each OpenSSL has its own favourite group, and the choice changes a handshake's cost severalfold. */
const OPENSSL_CONFIG = `openssl_conf = init
[init]
ssl_conf = ssl
[ssl]
system_default = defaults
[defaults]
Groups = ${TLS_GROUP}
`;

const SCRIPT = `
local requests, at, threads, expected = {}, 0, {}, 0
wrong = 0
function setup(thread) table.insert(threads, thread) end
function init(args)
  expected = tonumber(args[2])
  for path in io.lines(args[1]) do table.insert(requests, wrk.format(nil, path)) end
end
function request() at = at % #requests + 1; return requests[at] end
function response(status, headers, body) if status ~= 200 or #body ~= expected then wrong = wrong + 1 end end
function done(summary, latency)
  local errors = summary.errors
  local failed = threads[1]:get("wrong") + errors.connect + errors.read + errors.write + errors.timeout
  print(string.format("RESULT %d %f %f %d", summary.requests, summary.duration / 1e6, latency:percentile(99) / 1000, failed))
end`;

const openSslSettings = (): NodeJS.ProcessEnv => ({
  OPENSSL_CONF: tempFile('openssl.cnf', OPENSSL_CONFIG),
});

/** Reads on kept-alive connections. wrk resumes TLS sessions, so it cannot measure handshakes. */
export async function wrk({ server, paths, bodyLength, seconds }: Load): Promise<Outcome> {
  const flags = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '-s', tempFile('load.lua', SCRIPT)];
  const cpuBefore = cpuMilliseconds(server);
  const text = await output(
    tool('wrk'),
    [
      ...flags,
      `https://127.0.0.1:${server.port}`,
      '--',
      tempFile('paths', paths.join('\n')),
      String(bodyLength),
    ],
    { env: openSslSettings() },
  );
  const [requests = 0, duration = 0, p99 = 0, failed] =
    /RESULT (.*)/.exec(text)?.[1]?.split(' ').map(Number) ?? [];
  if (failed !== 0 || requests === 0) throw new Error(`wrk saw wrong answers or errors:\n${text}`);
  const cpu = ((cpuMilliseconds(server) - cpuBefore) * 1000) / requests;
  return { perSecond: requests / duration, cpu, p99 };
}

export interface Crowd {
  url: string;
  connections: number;
  /** How many requests each sends at once. */
  depth?: number;
  header?: string;
}

/** A load that nobody measures, and that lasts until it is killed. It yields to what shares its core. */
export function startCrowd({ url, connections, depth = 1, header }: Crowd): Process {
  const script = `function init() batch = string.rep(wrk.format(), ${depth}) end
function request() return batch end`;
  const flags = ['-t1', `-c${connections}`, '-d10m', '-s', tempFile('crowd.lua', script)];
  const args = ['-n', '10', tool('wrk'), ...flags, ...(header ? ['-H', header] : []), url];
  return new Process('nice', args, { env: openSslSettings() });
}
