import { isObject, messageOf, quote, tryParseJson, type JsonObject } from '#api';
import { NetworkError, ProxyError } from '../errors.js';
import { fetchAnswer, readRoots, type HttpAnswer } from '../http.js';
import { fail, ok, warn, type Finding } from './finding.js';

const TIMEOUT = 10_000;
const MAX_REDIRECTS = 3;

const PRIVATE_CA =
  'With a private CA, give its root to --server-ca; each verifier must be told of it too, and the cloud checks say which can be';

/** What is wrong with a server's certificate, and its cure, by Node's code for it. */
const TLS_FAULTS: [RegExp, string, string][] = [
  [
    /CERT_HAS_EXPIRED/,
    'a certificate in its chain has expired',
    "renew the server certificate, and serve it with its CA's present intermediates",
  ],
  [
    /CERT_NOT_YET_VALID/,
    'a certificate in its chain is not valid yet',
    "check the clocks here and at the certificate's issuer",
  ],
  [
    /ALTNAME_INVALID/,
    'its certificate is for another host name',
    "add this host to the certificate's subject alternative names",
  ],
  [
    /SELF_SIGNED/,
    'its certificate comes from a CA that is not trusted',
    `use a public CA. ${PRIVATE_CA}`,
  ],
  [
    /UNABLE_TO_(VERIFY|GET)/,
    'its chain does not reach a trusted CA: an intermediate certificate is missing, or the CA is private',
    `have the server send the intermediates after its own certificate. ${PRIVATE_CA}`,
  ],
  [
    /CERT|INVALID_(CA|PURPOSE)|PATH_LENGTH/,
    'its certificate is not acceptable',
    'issue a server certificate with a valid chain',
  ],
];

const STATUS_CURES: [(status: number) => boolean, string][] = [
  [(status) => status === 404, 'check the URL, and that keys have been published under it'],
  [
    (status) => status === 401 || status === 403,
    'let anyone read it: verifiers send no credentials',
  ],
  [(status) => status >= 500, 'the server is failing: see its log'],
];

/** Fetches as an anonymous verifier, and records what went wrong on the way. */
export class Fetcher {
  /** The longest that one document took, in milliseconds. */
  slowest = 0;

  /** By origin: whether its certificate verified. One that did not is still read, to find more. */
  private readonly trusted = new Map<string, boolean>();

  constructor(
    private readonly serverCa: string | undefined,
    private readonly findings: Finding[],
  ) {}

  async json(
    check: 'discovery' | 'jwks',
    url: string,
    redirects: number = 0,
  ): Promise<JsonObject | undefined> {
    const give = (message: string, cure: string): undefined =>
      void this.findings.push(fail(check, message, cure));
    let answer: HttpAnswer;
    try {
      answer = await this.fetch(url);
    } catch (error) {
      if (error instanceof ProxyError)
        return give(error.message, 'correct HTTPS_PROXY, or list the host in NO_PROXY');
      if (error instanceof NetworkError && /EPROTO|ERR_SSL/.test(error.code)) {
        return give(
          `${new URL(url).host} does not complete a TLS handshake (${error.code})`,
          'serve TLS 1.2 or 1.3 on this port, without requiring a client certificate',
        );
      }
      return give(
        messageOf(error),
        'check the host name and port, and that the server can be reached from the internet',
      );
    }

    const { status, headers, body } = answer;
    if (status >= 300 && status < 400 && headers.location && URL.canParse(headers.location, url)) {
      const next = new URL(headers.location, url).href;
      const message = `${quote(url)} redirects to ${quote(next)}`;
      const cure = 'serve the document at the URL itself: not every verifier follows a redirect';
      if (redirects === MAX_REDIRECTS || !next.startsWith('https:')) return give(message, cure);
      this.findings.push(warn(check, message, cure));
      return this.json(check, next, redirects + 1);
    }
    const document = tryParseJson(body.toString());
    if (status !== 200) {
      const detail =
        isObject(document) && typeof document.message === 'string'
          ? `: ${quote(document.message)}`
          : '';
      const cure = STATUS_CURES.find(([applies]) => applies(status))?.[1] ?? 'answer with 200';
      return give(`${quote(url)} answered HTTP ${status}${detail}`, cure);
    }
    if (!isObject(document))
      return give(
        `${quote(url)} is not a JSON object`,
        'serve JSON, as UTF-8 with no byte-order mark',
      );
    const type = headers['content-type'] ?? '';
    this.findings.push(
      /^application\/(jwk-set\+)?json\b/i.test(type)
        ? ok(check, `fetched ${url}`)
        : warn(
            check,
            `${quote(url)} has Content-Type ${quote(type)}`,
            'serve it as application/json',
          ),
    );
    return document;
  }

  private async fetch(url: string): Promise<HttpAnswer> {
    const { origin, host } = new URL(url);
    const started = performance.now();
    try {
      const connection = {
        url,
        // The two documents may be on different hosts, of which only one has a private CA.
        serverCa: this.serverCa && `${this.serverCa}\n${readRoots()}`,
        insecure: this.trusted.get(origin) === false,
      };
      const answer = await fetchAnswer(connection, {
        timeout: TIMEOUT,
        signal: AbortSignal.timeout(2 * TIMEOUT),
      });
      this.slowest = Math.max(this.slowest, performance.now() - started);
      if (!this.trusted.has(origin)) {
        this.trusted.set(origin, true);
        this.findings.push(
          ok(
            'tls',
            `${host} sends a chain that ${this.serverCa ? '--server-ca or this system' : 'this system'} trusts`,
          ),
        );
      }
      return answer;
    } catch (error) {
      const code =
        error instanceof NetworkError && !error.code.startsWith('ERR_SSL') ? error.code : '';
      if (error instanceof ProxyError) throw error;
      const [, fault, cure] = TLS_FAULTS.find(([pattern]) => pattern.test(code)) ?? [];
      if (!fault || !cure || this.trusted.get(origin) === false) throw error;
      this.trusted.set(origin, false);
      this.findings.push(fail('tls', `${host}: ${fault} (${code})`, cure));
      return this.fetch(url);
    }
  }
}
