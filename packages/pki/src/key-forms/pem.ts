import { ENCRYPTED, firstStructure, readDer, type KeyFileItem } from './der.js';

/** Talos gives its Ed25519 keys a label of their own. They are PKCS#8. */
const READABLE =
  /^((RSA |EC |ED25519 )?(PRIVATE|PUBLIC) KEY|(X509 |TRUSTED )?CERTIFICATE|PKCS7|PKCS12)$/;

/**
 * Matches a key outside the PEM blocks: one in another form, or a block with broken markers. An
 * ordinary comment matches none of these patterns.
 */
const STRAY_KEY = new RegExp(
  [
    '(BEGIN|END)\\W{1,3}([A-Z0-9]+\\W{1,3}){0,3}(KEY|CERTIFICATE)\\b',
    '"kty"',
    '(ssh-(rsa|ed25519)|ecdsa-sha2-nistp\\d+) AAAA',
    '(?<![\\w+/])(M[A-I]|LS0t|eyJ)[\\w+/]{56}',
    // In DER: the identifier of an algorithm, or the start of a PKCS#1 key.
    '\\x06.(\\x2a\\x86\\x48|\\x2b\\x65)|\\x30\\x82[^]{1,2}\\x02',
  ].join('|'),
);

const lineAt = (text: string, index: number): number => text.slice(0, index).split('\n').length;

function readBlock(label: string, body: string): KeyFileItem[] | string {
  if (label === 'EC PARAMETERS') return [];
  if (label.startsWith('ENCRYPTED') || body.includes('ENCRYPTED')) throw new Error(ENCRYPTED);
  if (label === 'OPENSSH PRIVATE KEY')
    return `is an "${label}": convert a copy with ssh-keygen -p -m PKCS8 -f COPY`;
  if (!READABLE.test(label))
    return `is a "${label}", not a certificate or an RSA, EC or PKCS#8 key`;
  if (/^\s{0,80}#/m.test(body)) return 'is commented out: remove the block, or its # signs';
  // Decoding stops at the padding, so whatever came after it would be lost.
  const encoded = body.replace(/\\+[rn]|[^A-Za-z0-9+/=_-]/g, '');
  const der = Buffer.from(encoded, 'base64');
  // OpenSSL's trust settings follow such a certificate.
  const content = label === 'TRUSTED CERTIFICATE' ? firstStructure(der) : der;
  return (!/=[^=]/.test(encoded) && readDer(content)) || `(${label}) is damaged`;
}

/**
 * Reads every PEM block, whatever surrounds it and however it is wrapped or indented. A damaged
 * block is an error: skipping it would silently drop a key.
 */
export function readPem(text: string): KeyFileItem[] {
  const items: KeyFileItem[] = [];
  const fault = (index: number, what: string): Error =>
    new Error(`at line ${lineAt(text, index)}, ${what}`);

  for (let at = 0, count = 1; ; count++) {
    const begin = text.indexOf('-----BEGIN ', at);
    const between = text.slice(at, begin < 0 ? undefined : begin);
    if (between.includes('-----END '))
      throw fault(at + between.indexOf('-----END '), `PEM block ${count} has no BEGIN line`);
    const stray = STRAY_KEY.exec(between);
    if (stray) {
      const what = 'a key stands outside the PEM blocks: give each form in a file of its own';
      throw fault(at + stray.index, what);
    }
    if (begin < 0) return items;

    const [opening = '', label = ''] =
      /^-----BEGIN ([A-Z0-9 ]+)-----/.exec(text.slice(begin, begin + 80)) ?? [];
    const closing = `-----END ${label}-----`;
    const end = text.indexOf(closing, begin);
    const body = text.slice(begin + opening.length, end);
    if (!opening || end < 0 || body.includes('-----BEGIN '))
      throw fault(begin, `PEM block ${count} is cut short: it has no END line`);
    const block = readBlock(label, body);
    if (typeof block === 'string') throw fault(begin, `PEM block ${count} ${block}`);
    items.push(...block);
    at = end + closing.length;
  }
}
