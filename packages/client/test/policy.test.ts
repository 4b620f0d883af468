// The client's rules for a policy: edits, typed entries, and the two policies of `replace`.
import { createHash, generateKeyPairSync } from 'node:crypto';
import { calculateJwkThumbprint } from 'jose';
import { describe, expect, test } from 'vitest';
import { ownersShutOut, policyLines, withEntries, withoutEntries } from '../src/policy/edits.js';
import { keyHashOf, memberNameOf, signingKidsOf } from '../src/policy/entries.js';
import { replacementProblem, withoutLeaked, withSuccessor } from '../src/replace/policies.js';

describe('edits', () => {
  const fromGo = {
    revoked: [{ name: '', key: 'K' }],
    publishers: [{ name: '', group: 'g', key: '' }],
  };

  test('an entry with empty fields is shown, found and not added twice', () => {
    expect(policyLines(fromGo, 'U').join('\n')).toMatch(/publishers +group=g\nrevoked +key=K\n/);
    expect(withoutEntries(fromGo, 'revoked', [{ key: 'K' }], 'U').revoked).toEqual([]);
    expect(withEntries(fromGo, 'publishers', [{ group: 'g' }], 'U')).toEqual(fromGo);
  });

  test('removing never turns an absent list into an empty one, nor the reverse', () => {
    expect(withoutEntries({}, 'allowedKeys', ['a'], 'U')).toEqual({});
    expect(withoutEntries({ allowedKeys: ['a'] }, 'allowedKeys', ['a'], 'U').allowedKeys).toEqual(
      [],
    );
  });

  test.each([
    [{}, { revoked: [{ key: 'U' }] }, ['U']],
    [{ authorities: ['U', 'N'] }, { authorities: ['N'] }, ['U']],
    [{ authorities: ['U', 'N'] }, { authorities: ['N'], owners: ['O'] }, []],
    [{ revoked: [{ key: 'U' }] }, { revoked: [{ key: 'U' }, { name: 'a' }] }, []],
  ])('from %j to %j, these stay owners though shut out: %j', (before, after, owners) => {
    expect(ownersShutOut(before, after, 'U')).toEqual(owners);
  });
});

describe('what was typed or pasted', () => {
  const hash = 'ab'.repeat(32);
  const endpoints = ['node-7', 'node-8', 'a b'].map((name) => ({ metadata: { name }, spec: {} }));

  test.each([hash.toUpperCase(), ` ${hash}\u00a0`, `"${hash}",`, `\u200b${hash}`])(
    '%j is a key hash',
    (text) => expect(keyHashOf(text)).toBe(hash),
  );

  test.each([
    [hash.slice(1), 'has 63 hex digits'],
    [`sha256 Fingerprint=${'AB:'.repeat(31)}AB`, "a certificate's fingerprint"],
  ])('%j is refused', (text, cause) => expect(() => keyHashOf(text)).toThrow(cause));

  test.each([
    'name=node-7',
    'CN = node-7',
    'default/node-7',
    'node-7,node-8',
    'node-7 ',
    'node-7\u00a0',
    'node-\u200b7',
    '“node-7”',
    "'node-*'",
  ])('the name %j is a slip', (text) => {
    expect(() => memberNameOf(text, { endpoints })).toThrow(/did you mean "node-[7*]"/);
  });

  test.each(['node-7', 'node-*', 'a b', 'not yet here', '*'])('the name %j is taken', (text) => {
    expect(memberNameOf(text, { endpoints })).toBe(text);
  });

  test('a kid stands for the key that it follows from, whatever is stored under it', async () => {
    const [leaked, other] = [0, 1].map(() => {
      const { publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
      const der = publicKey.export({ type: 'spki', format: 'der' });
      const kid = createHash('sha256').update(der).digest('base64url');
      return { ...publicKey.export({ format: 'jwk' }), kid };
    });
    const warnings = [];
    const find = (text, ...keys) =>
      signingKidsOf(text, {
        endpoints: [{ spec: { oidc: { keys } } }],
        warn: (warning) => warnings.push(warning),
      });
    const thumbprint = await calculateJwkThumbprint(leaked);
    expect(await find(`${leaked.kid}\u00a0`)).toEqual([leaked.kid]);
    expect(await find('7', { ...leaked, kid: '7' })).toEqual([leaked.kid]);
    expect(
      await find(thumbprint, { ...other, kid: thumbprint }, { ...leaked, kid: thumbprint }),
    ).toEqual([leaked.kid]);
    expect(warnings).toEqual([]);

    const impostor = { ...other, kid: leaked.kid };
    expect(await find(leaked.kid, impostor)).toEqual([leaked.kid]);
    expect(await find(leaked.kid, leaked, impostor)).toEqual([leaked.kid]);
    expect(warnings[0]).toContain(`give ${other.kid}`);
    await expect(find('7', { ...leaked, kid: '7' }, { ...other, kid: '7' })).rejects.toThrow(
      'several keys',
    );
  });
});

describe('replace', () => {
  const previous = { name: 'm', groups: ['g'], keyHash: 'old' };
  const common = {
    universe: 'U',
    previous,
    member: { ...previous, keyHash: 'new' },
    kids: ['k', 'w'],
  };
  const certificate = { ...common, target: 'certificate', ca: 'U', leaked: 'old', owner: 'U' };
  const ca = { ...common, target: 'ca', ca: 'N', leaked: 'U', owner: 'O' };
  const publishers = { ...common, target: 'publishers', ca: 'U', leaked: 'U', owner: 'O' };
  const afterCa = { owners: ['O'], authorities: ['N'], revoked: [{ key: 'U' }] };

  // prettier-ignore
  test.each([
    [certificate, {}, { revoked: [{ key: 'old' }] }],
    [certificate, { publishers: [{ group: 'g' }] }, { publishers: [{ group: 'g' }], revoked: [{ key: 'old' }] }],
    [certificate, { publishers: [{ key: 'old' }] }, { publishers: [{ key: 'new' }], revoked: [{ key: 'old' }] }],
    [ca, { owners: ['U', 'O'] }, afterCa],
    [{ ...ca, owner: 'N' }, {}, { ...afterCa, owners: ['N'] }],
    [ca, { owners: ['O'], publishers: [{ name: 'cp-*' }] }, { ...afterCa, publishers: [{ name: 'cp-*' }, { name: 'm' }] }],
    [ca, { owners: ['O'], publishers: [{ key: 'old' }] }, { ...afterCa, publishers: [{ key: 'new' }] }],
    [publishers, { owners: ['U', 'O'], withdrawnKeys: ['w'] }, { owners: ['O'], withdrawnKeys: ['w'], publishers: [{ key: 'new' }], allowedKeys: ['k'] }],
    [publishers, { owners: ['O'], allowedKeys: [] }, { owners: ['O'], publishers: [{ key: 'new' }], allowedKeys: [] }],
  ])('$target, case %#', (replacement, before, after) => {
    const run = (spec) => withoutLeaked(withSuccessor(spec, replacement), replacement);
    expect(replacementProblem(before, replacement)).toBeUndefined();
    expect(run(before)).toEqual(after);
    expect(run(after)).toEqual(after);
  });

  test.each([
    [certificate, { publishers: [{ name: 'other' }] }, 'is no publisher'],
    [certificate, { revoked: [{ name: 'm*' }] }, 'the name "m" is revoked'],
    [certificate, { authorities: ['N'] }, 'name the present CA'],
    [{ ...certificate, leaked: 'U' }, {}, 'replace ca'],
    [{ ...ca, ca: 'U' }, {}, 'the same CA'],
    [ca, { revoked: [{ key: 'N' }] }, 'is revoked'],
    [{ ...publishers, owner: 'U' }, {}, 'offline owner'],
  ])('$target is refused, case %#', (replacement, spec, cause) => {
    expect(replacementProblem(spec, replacement)).toContain(cause);
  });
});
