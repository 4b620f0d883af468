import { ENDPOINTS } from './endpoint.js';
import type { Kind } from './kind.js';
import { POLICIES } from './policy.js';

/** Every kind that the API serves. */
export const KINDS = { endpoints: ENDPOINTS, policies: POLICIES } satisfies Record<string, Kind>;

/** The table, with any further entries. */
export type Kinds = typeof KINDS & Record<string, Kind>;
