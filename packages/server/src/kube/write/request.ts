// The two values that the steps of a write share. They are declared apart from the steps, so that
// no step has to import a later one.
import type { ResourceInput, Shaped } from '#api';
import type { Target } from '../../kinds/kind.js';
import type { ResourceCall } from '../call.js';
import type { Format } from '../read/presentation.js';
import type { Parsed } from './parse.js';
import type { Verb } from './verbs.js';
import type { WriteOptions } from './write-options.js';

/** A write whose options and body have passed every check that needs no stored object. */
export interface WriteRequest {
  call: ResourceCall;
  verb: Verb;
  target: Target;
  options: WriteOptions;
  format: Format;
  parsed: Parsed;
  /** For a verb whose body is a whole object. */
  draft: Draft | undefined;
}

/** A valid object for its URL. Nothing after this validates again. */
export interface Draft {
  input: ResourceInput;
  warnings: string[];
  /** What was pruned: the unknown fields in words, and the nulls. */
  unknown: string[];
  nulls: Shaped['nulls'];
}
