import { sign, X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { commonNameOf, Refusal, verifyChain } from '#pki';
import { DEFAULT_LIMITS } from '#api';
import { der, newCa, newLeaf, sequence } from '../../../e2e/support/certificates.js';
import { search, SEARCH_TIMEOUT } from '../../../e2e/support/search.js';
import { descendants, encode, parse } from './der-tree.js';

// The attacker holds the keys of `own`, and of one real member of the victim's universe. It has
// seen the victim's other certificates.
const victim = newCa({ cn: 'CA' });
const admin = newLeaf(victim, { cn: 'admin' });
const member = newLeaf(victim, { cn: 'harmless' });
const root = newCa({ cn: 'CA' });
const intermediate = newCa({ cn: 'intermediate', issuer: root });
const own = [newLeaf(intermediate), intermediate, root];
const CHAINS = [own, [newLeaf(root), root], [root], [member, victim]];
const HELD = [...own, CHAINS[1][0], member];

const TAGS = [1, 2, 3, 4, 5, 6, 0x0c, 0x13, 0x14, 0x17, 0x18, 0x1e, 0x24, 0x30, 0x31, 0xa0, 0xa3];
const fieldsOf = (certificate) => parse(certificate.der)[0].children[0].children;
const blank = (tag) => ({ tag, body: Buffer.alloc(0) });

/** Adds an element to one of the fields, and stows another certificate's fields in an extension. */
function graft(body, { below, chance, pick }) {
  const host = 2 + below(5);
  const inner = blank(4);
  const wrapped = { tag: 0x30, children: [inner] };
  const attribute = { tag: 0x30, children: [{ tag: 6, body: Buffer.from([85, 4, 45]) }, wrapped] };
  body.children[host].children.push(chance(0.5) ? wrapped : { tag: 0x31, children: [attribute] });

  const stowed = fieldsOf(pick([victim, admin])).slice(chance(0.8) ? host + 1 : below(8));
  const value = { tag: 4, children: stowed };
  const extension = { tag: 0x30, children: [{ tag: 6, body: Buffer.from([42, 3]) }, value] };
  body.children[7].children[0].children.push(extension);
  if (chance(0.8)) inner.reaches = chance(0.8) ? stowed[0] : pick(descendants(body));
}

const MUTATIONS = [
  (node, { pick }) => (node.tag = pick(TAGS)),
  (node, { pick }) => (node.form = pick(['long', 'indefinite'])),
  (node, { below }) => (node.claims = below(400)),
  (node, { pick }, all) => (node.reaches = pick(all)),
  (node, { pick }) => (node.trailer = pick([Buffer.alloc(1), Buffer.alloc(2), der(5)])),
  (node, { pick }) => (node.children = [{ ...node, tag: pick([node.tag, 0x30]) }]),
  (node, { below }) => node.children?.splice(below(node.children.length + 1), 1),
  (node, { pick }) => node.children?.push(structuredClone(pick(node.children)) ?? blank(5)),
  (node, { below, pick }) => {
    const borrowed = pick(fieldsOf(pick([victim, admin])).flatMap(descendants));
    node.children?.splice(below(node.children.length + 1), below(2), borrowed);
  },
];

function mutate(certificate, signer, random) {
  const [body, algorithm] = parse(certificate.der)[0].children;
  const grafted = random.chance(0.5);
  if (grafted) graft(body, random);
  for (let left = random.below(3) + (grafted ? 0 : 1); left > 0; left--) {
    const all = descendants(body);
    random.pick(MUTATIONS)(random.pick(all), random, all);
  }
  const bytes = encode(body);
  const signature = sign('sha256', bytes, signer.keys.privateKey);
  return sequence(bytes, encode(algorithm), der(3, [0], signature));
}

/** The leaf as a handshake would see it, if the attacker could finish one with it. */
function presented(bytes) {
  try {
    const leaf = new X509Certificate(bytes);
    return HELD.some(({ keys }) => leaf.checkPrivateKey(keys.privateKey)) ? leaf : undefined;
  } catch {
    return undefined;
  }
}

/** Each is given a membership that was granted, and the leaf as OpenSSL reads it. */
const PROPERTIES = {
  universe({ universe }, leaf) {
    const rightful = leaf.raw.equals(member.der) ? [victim] : HELD;
    expect(rightful.map(({ id }) => id)).toContain(universe);
  },
  name({ name }, leaf) {
    expect(name).toBe(commonNameOf(leaf));
  },
};

test.each(Object.keys(PROPERTIES))(
  'no mutation of a chain gains a %s',
  async (property) => {
    const outcomes = { admitted: 0, refused: 0 };
    await search(1000, (random) => {
      const original = random.pick(CHAINS);
      const target = random.below(original.length);
      const signer = original[target + 1] ?? original[target];
      const chain = original.map(({ der: bytes }) => bytes);
      chain[target] = mutate(original[target], HELD.includes(signer) ? signer : root, random);
      const leaf = presented(chain[0]);
      if (!leaf) return;

      const proof = verifyChain(chain, DEFAULT_LIMITS, Date.now());
      const granted = [...proof.verdicts.values()].filter((each) => !(each instanceof Refusal));
      outcomes[granted.length > 0 ? 'admitted' : 'refused']++;
      for (const membership of granted) PROPERTIES[property](membership, leaf);
    });
    // A search in which nothing got in, or everything, would have shown nothing.
    expect(Math.min(outcomes.admitted, outcomes.refused)).toBeGreaterThan(30);
  },
  SEARCH_TIMEOUT,
);
