// What each cloud's published requirements add to plain OIDC. Vault needs none of it, so these warn.
import type { JWTPayload } from 'jose';
import { isObject, MAX_PUBLISHED_KEYS } from '#api';
import { MAX_AWS_ISSUER, portIn } from '../trust/aws.js';
import { MAX_GOOGLE_SUBJECT } from '../trust/google.js';
import type { HostTls } from './chain.js';
import type { SigningKey } from './documents.js';
import { NEW_ISSUER, orOk, warn, type Finding } from './finding.js';

export interface Observations {
  issuer: string;
  /** The issuer's host, and that of the key set if it is another. */
  hosts: HostTls[];
  /** Why one of those hosts cannot be reached from the internet. */
  unreachable: string | undefined;
  slowest: number;
  /** Every entry of the key set, and those of them that can sign. */
  entries: unknown[];
  keys: SigningKey[];
  claims: JWTPayload | undefined;
}

/** What is wrong and its cure, or false. */
type Rule = (seen: Observations) => [string, string] | false;

const GOOGLE_TOKEN_LIFE = 48 * 3600;

const PUBLIC_CA = 'serve a certificate from a public CA, followed by its intermediates';
const UNTRUSTED = 'the server certificate is from a private CA, or its chain is incomplete';

const reachable: Rule = ({ unreachable }) =>
  unreachable !== undefined && [
    `no cloud can reach this issuer: ${unreachable}`,
    'for a cloud, serve it under a name with a public address; a trial, or a Vault that can reach it, needs none',
  ];

const publicCa: Rule = ({ hosts }) =>
  hosts.some(({ privateChain }) => privateChain) && [UNTRUSTED, PUBLIC_CA];

const thumbprints: Rule = ({ hosts }) => {
  const chains = hosts.flatMap(({ privateChain }) => privateChain ?? []);
  const list = [...new Set(chains.map(({ thumbprint }) => thumbprint))].join(' ');
  const lasting = chains.every(({ sendsCa }) => sendsCa)
    ? ''
    : ". That is the server's own certificate, so renewing it ends the trust: have the server send its CA too, and use the thumbprint that doctor then prints";
  return (
    chains.length > 0 && [
      UNTRUSTED,
      `${PUBLIC_CA}. Or give the IAM provider the topmost certificate that the server sends: --thumbprint-list ${list}${lasting}`,
    ]
  );
};

const keyCount: Rule = ({ entries }) =>
  entries.length > MAX_PUBLISHED_KEYS && [
    `${entries.length} keys are published, and only ${MAX_PUBLISHED_KEYS} are read`,
    'remove the keys whose last tokens have expired',
  ];

const kids: Rule = ({ keys }) =>
  keys.some(({ kid }) => !kid) && [
    'a key has no kid',
    'give every key the kid that its tokens carry',
  ];

function algorithms(accepted: RegExp, kind: string): Rule {
  return ({ keys }) => {
    const others = new Set(keys.map(({ jwk }) => jwk.alg).filter((alg) => !accepted.test(alg)));
    return (
      others.size > 0 && [
        `tokens signed with ${[...others].join(' or ')} are not accepted`,
        `publish ${kind} beside the present keys, then sign with it, and withdraw the others once their tokens have expired`,
      ]
    );
  };
}

export const CLOUDS = ['aws', 'entra', 'google'] as const;

const RULES: Record<(typeof CLOUDS)[number], Rule[]> = {
  aws: [
    ({ issuer }) =>
      portIn(issuer) !== undefined && [
        `the issuer is on port ${portIn(issuer)}, and names it`,
        `serve it on port 443, under a URL with no port in it. ${NEW_ISSUER}`,
      ],
    ({ issuer }) =>
      issuer.length > MAX_AWS_ISSUER && [
        `the issuer has ${issuer.length} characters, over ${MAX_AWS_ISSUER}`,
        `use a shorter URL. ${NEW_ISSUER}`,
      ],
    ({ hosts }) => {
      const modern = hosts.find(({ speaksTls12 }) => !speaksTls12);
      return modern !== undefined && [`${modern.host} refuses TLS 1.2`, 'allow TLS 1.2'];
    },
    ({ slowest }) =>
      slowest > 5000 && [
        `a document took ${(slowest / 1000).toFixed(1)}s, over 5s`,
        'serve it faster',
      ],
    ({ entries }) =>
      entries.some((key) => isObject(key) && 'key_ops' in key) && [
        'a key has key_ops, which is reported to be refused',
        'leave key_ops out',
      ],
    thumbprints,
    algorithms(/^(RS|ES)/, 'an RSA key for RS256, or an ECDSA key,'),
    keyCount,
    kids,
  ],
  entra: [publicCa, algorithms(/^RS256$/, 'an RSA key for RS256'), keyCount],
  google: [
    publicCa,
    algorithms(/^(RS|ES)256$/, 'an RSA key for RS256, or a P-256 key,'),
    kids,
    ({ claims }) =>
      claims?.exp !== undefined &&
      !(claims.exp - Number(claims.iat) < GOOGLE_TOKEN_LIFE) && [
        'the token has no iat, or lives 48 hours or more',
        "use a projected token with an audience and an expirationSeconds of its own, not the pod's default one",
      ],
    ({ claims }) =>
      String(claims?.sub).length > MAX_GOOGLE_SUBJECT && [
        `the token's subject has over ${MAX_GOOGLE_SUBJECT} characters`,
        'use a service account with a shorter name or namespace',
      ],
  ],
};

export function checkClouds(seen: Observations): Finding[] {
  return CLOUDS.flatMap((cloud) => {
    const faults = [reachable, ...RULES[cloud]].map((rule) => rule(seen));
    return orOk(
      faults.map((fault) => fault && warn(cloud, ...fault)),
      cloud,
      'nothing more that its published requirements ask for is missing',
    );
  });
}
