// What each cloud's published requirements add to plain OIDC. Vault needs none of it, so these warn.
import { isObject, MAX_PUBLISHED_KEYS } from '#api';
import type { SigningKey } from './documents.js';
import { orOk, warn, type Finding } from './finding.js';

export interface Observations {
  issuer: string;
  privateCa: boolean;
  speaksTls12: boolean;
  slowest: number;
  /** Every entry of the key set, and those of them that can sign. */
  entries: unknown[];
  keys: SigningKey[];
}

/** What is wrong and its cure, or false. */
type Rule = (seen: Observations) => [string, string] | false;

const publicCa: Rule = ({ privateCa }) =>
  privateCa && [
    'the server certificate is from a private CA',
    'use a certificate from a public CA',
  ];

const keyCount: Rule = ({ entries }) =>
  entries.length > MAX_PUBLISHED_KEYS && [
    `${entries.length} keys are published, and only ${MAX_PUBLISHED_KEYS} are read`,
    'remove old keys',
  ];

const kids: Rule = ({ keys }) =>
  keys.some(({ kid }) => !kid) && [
    'a key has no kid',
    'give every key the kid that its tokens carry',
  ];

function algorithms(accepted: RegExp, names: string): Rule {
  return ({ keys }) => {
    const others = new Set(keys.map(({ jwk }) => jwk.alg).filter((alg) => !accepted.test(alg)));
    return (
      others.size > 0 && [
        `tokens signed with ${[...others].join(' or ')} are not accepted`,
        `sign with ${names}`,
      ]
    );
  };
}

const RULES: Record<'aws' | 'entra' | 'google', Rule[]> = {
  aws: [
    ({ issuer }) =>
      new URL(issuer).port !== '' && [
        `the issuer is on port ${new URL(issuer).port}`,
        'serve it on port 443',
      ],
    ({ issuer }) =>
      issuer.length > 255 && [
        `the issuer has ${issuer.length} characters, over 255`,
        'use a shorter URL',
      ],
    ({ speaksTls12 }) => !speaksTls12 && ['the server refuses TLS 1.2', 'allow TLS 1.2'],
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
    ({ privateCa }) =>
      privateCa && [
        'the server certificate is from a private CA',
        "use a public CA, or register the CA's thumbprint with the IAM provider",
      ],
    algorithms(/^(RS|ES)/, 'an RSA or ECDSA key'),
    keyCount,
    kids,
  ],
  entra: [publicCa, algorithms(/^RS256$/, 'RS256'), keyCount],
  google: [publicCa, algorithms(/^(RS|ES)256$/, 'RS256 or ES256'), kids],
};

export function checkClouds(seen: Observations): Finding[] {
  return (['aws', 'entra', 'google'] as const).flatMap((cloud) => {
    const faults = RULES[cloud].map((rule) => rule(seen));
    return orOk(
      faults.map((fault) => fault && warn(cloud, ...fault)),
      cloud,
      'nothing more that its published requirements ask for is missing',
    );
  });
}
