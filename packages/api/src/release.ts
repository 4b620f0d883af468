import { createRequire } from 'node:module';

export const { version: RELEASE } = createRequire(import.meta.url)(
  'universe-discovery/package.json',
) as { version: string };
