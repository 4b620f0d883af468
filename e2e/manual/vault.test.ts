import { expect, test } from 'vitest';
import { blocks } from '../support/manual.js';
import { Vault } from '../support/vault.js';
import { tellStory } from './verifier-story.js';

test("Vault takes a real cluster's tokens through a rotation, and refuses a key once the manual drops it", async () => {
  const vault = await Vault.start();
  let grant, session;
  await tellStory({
    audience: 'vault',
    learnsAtOnce: true,
    async trust(_issuer, shell) {
      const [command] = blocks('docs/trust.md#1-trust-a-service-account');
      [grant] = await vault.trust(await shell(command.replace(/trust \w+/, 'trust vault')));
    },
    async accepts(token) {
      const login = await vault.login(grant, token);
      if (login.ok) session = login;
      else expect(login.errors.join()).toContain('failed to verify id token signature');
      return login.ok;
    },
    async dropKeys(command, shell) {
      expect(await vault.sessionLives(session)).toBe(true);
      const { code, stderr } = await vault.sh(await shell(command));
      expect(code, stderr).toBe(0);
      expect(await vault.sessionLives(session)).toBe(false);
    },
  });
}, 600_000);
