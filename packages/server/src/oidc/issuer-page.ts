// The page that a person sees at an issuer's address. It says nothing that the JWKS does not, but
// for each key's age: no member's name, and no address.
import { createHash } from 'node:crypto';
import { formatAge, printable, shellWord, shorten, type PublishedJwk } from '#api';
import { Document, type Envelope } from './document.js';
import { under } from './documents.js';
import { Html, markup } from './html.js';
import { STYLE } from './issuer-style.js';

const POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${createHash('sha256').update(STYLE).digest('base64')}'`,
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');

const ENVELOPE: Envelope = {
  type: 'text/html; charset=utf-8',
  cacheControl: 'no-cache',
  // prettier-ignore
  more: [
    'Vary', 'Accept',
    'Content-Security-Policy', POLICY,
    'X-Content-Type-Options', 'nosniff',
    'Referrer-Policy', 'no-referrer',
  ],
};

interface Verifier {
  /** As `discoveryctl trust` calls it. */
  id: string;
  title: string;
  steps: string;
  audience: string;
  /** Why it would refuse this issuer or these keys. */
  problem?(issuer: string, keys: PublishedJwk[]): string | false;
}

const signsWith = (keys: PublishedJwk[], ...algorithms: string[]): boolean =>
  keys.length === 0 || keys.some(({ alg = '' }) => algorithms.includes(alg));

const VERIFIERS: Verifier[] = [
  {
    id: 'aws',
    title: 'AWS IAM',
    steps: 'Create an OpenID Connect provider, and a role that trusts the subject.',
    audience: 'sts.amazonaws.com',
    problem: (issuer) =>
      /^https:\/\/[^/]*:\d+(\/|$)/.test(issuer) && 'AWS takes no issuer with a port in it.',
  },
  {
    id: 'entra',
    title: 'Microsoft Entra',
    steps: 'Add a federated credential to a managed identity.',
    audience: 'api://AzureADTokenExchange',
    problem: (_issuer, keys) =>
      !signsWith(keys, 'RS256') && 'Entra takes only RS256, and this issuer has no such key.',
  },
  {
    id: 'google',
    title: 'Google Cloud',
    steps: 'Create a workload identity pool for this issuer alone, with one OIDC provider.',
    audience:
      'https://iam.googleapis.com/projects/NUMBER/locations/global/workloadIdentityPools/POOL/providers/cluster',
    problem: (_issuer, keys) =>
      !signsWith(keys, 'RS256', 'ES256') &&
      'Google takes only RS256 and ES256, and this issuer has no such key.',
  },
  {
    id: 'vault',
    title: 'Vault',
    steps: 'Enable a JWT mount for this issuer alone, with a role that is bound to the subject.',
    audience: 'vault',
  },
];

/** A key that is not usable is published as it was sent, so any member of it is a user's text. */
const shown = (text: string = ''): string => printable(shorten(text, 300));

function keyRow({ kid, kty, crv, alg, n }: PublishedJwk, age: number): Html {
  const size = crv ?? (n && `${Buffer.byteLength(n, 'base64url') * 8}`);
  const type = [kty, size].filter(Boolean).join(' ');
  return markup`<tr><td><code><bdi>${shown(kid)}</bdi></code><td>${shown(type)}<td>${shown(alg)}<td>${formatAge(age)}`;
}

function keyTable(keys: PublishedJwk[], since: number[]): Html {
  if (keys.length === 0)
    return markup`<p>No key is published, so no token verifies. A member publishes one with <code>discoveryctl publish</code>.`;
  const now = Date.now();
  return markup`<p>A token verifies if one of these keys signed it.
<table><thead><tr><th><code>kid</code><th>Type<th>Algorithm<th>Age
<tbody>${keys.map((key, index) => keyRow(key, now - (since[index] ?? now)))}</table>`;
}

function setUp(verifier: Verifier, issuer: string, keys: PublishedJwk[]): Html {
  const { id, title, steps, audience } = verifier;
  const problem = verifier.problem?.(issuer, keys);
  return markup`<details id="${id}"><summary>${title}</summary>
<dl><dt>Issuer<dd><code>${issuer}</code>
<dt>Audience<dd><code>${audience}</code>
<dt>Subject<dd><code>system:serviceaccount:NAMESPACE:NAME</code></dl>
${problem ? markup`<p class="problem">${problem}` : ''}
<p>${steps} This prints the commands, or Terraform with <code>-o terraform</code>:
<pre>discoveryctl trust ${id} ${shellWord(issuer)} --service-account NAMESPACE/NAME</pre></details>`;
}

export function issuerPage(issuer: string, jwks: Document, since: number[]): Document {
  const { keys } = JSON.parse(Buffer.from(jwks.body, 'latin1').toString()) as {
    keys: PublishedJwk[];
  };
  const page = markup`<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>OpenID Connect issuer</title>
<style>${new Html(STYLE)}</style>
<main><h1>OpenID Connect issuer</h1>
<p>Verifiers compare this address exactly, ${issuer.endsWith('/') ? 'with its' : 'with no'} final slash.
<pre id="issuer">${issuer}</pre>
<nav><a href="${under(issuer, '.well-known/openid-configuration')}">Discovery document</a>
<a href="${under(issuer, 'openid/v1/jwks')}">Key set (JWKS)</a></nav>
<h2>Published keys</h2>
${keyTable(keys, since)}
<h2>Trust a service account</h2>
<p>Whoever holds one of these keys can sign for any account of this issuer.
Trust it only if your own cluster gave you this address.</p>
${VERIFIERS.map((verifier) => setUp(verifier, issuer, keys))}</main>
<footer>These steps follow each verifier's published requirements.</footer></html>`;
  return new Document(page.markup, ENVELOPE);
}
