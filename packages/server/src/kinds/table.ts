import { ENDPOINTS } from './endpoint.js';
import type { Kind } from './kind.js';

/** Every kind that the API serves. */
export const KINDS = { endpoints: ENDPOINTS } satisfies Record<string, Kind>;

/** The table, with any further entries. */
export type Kinds = typeof KINDS & Record<string, Kind>;
