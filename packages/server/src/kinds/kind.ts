// Kinds: what the API must know to serve a kind of object. Routes, discovery, OpenAPI, tables, watches,
// storage and error texts all follow from one entry of table.ts, and every write of every kind runs the
// same steps, which ask the kind only through the hooks below.
import type {
  ManagedFieldsEntry,
  ResourceInput,
  ResourceSchema,
  LimitOverrides,
  StatusCause,
  WarningLists,
} from '#api';
import type { Caller } from '../access/caller.js';
import type { ListChange } from '../revocation/policy-changes.js';
import type { Rules } from '../revocation/rules.js';
import type { ApiError } from '../errors.js';
import type { UniverseKeys } from '../publishing/universe-keys.js';
import type { RecordFormat, StoredRecord } from '../records/stored-format.js';

export type VerbName = 'create' | 'update' | 'patch' | 'apply' | 'delete';

export interface Column<Spec> {
  name: string;
  type: 'string' | 'integer';
  description: string;
  cell(spec: Spec): string | number;
}

/** What is written, by whom and on what terms. It is the same for every attempt at one write. */
export interface Target {
  kind: Kind;
  universe: string;
  namespace: string | undefined;
  name: string;
  verb: VerbName | 'expire';
  /** The field manager. It is empty for a delete. */
  manager: string;
  dryRun: boolean;
  /** The time by which the client must have its answer. */
  deadline: number;
  /** The member's Common Name; absent when the server itself writes. */
  member?: string;
  /** Of the certificate with which the client logged in. */
  keyHash?: string;
  /** The key hash of a writer that is an owner. */
  owner?: string;
  /** Whose share of the limits and of the replica's time the write uses. */
  tenant: string;
  address: string;
}

export interface Warnings {
  texts: string[];
  lists: Partial<WarningLists>;
}

/** What a kind may consult while it adds the server's fields to one attempt at a write. */
export interface WriteContext<Spec = unknown> {
  target: Target;
  /** The client, as the policy sees it during this attempt. */
  caller: Caller;
  /** The object that the client sent, or that its patch made. */
  sent: ResourceInput<Spec>;
  now: number;
  /** The time on the fastest replica's clock. */
  latestNow(): number;
  retiredKeyGrace: number;
  /** Resolves after other tenants' work has had a chance to run. */
  yieldTurn(): Promise<void>;
  /** What the client is told if this attempt succeeds. The kind adds to it. */
  warnings: Warnings;
  universeKeys(): Promise<UniverseKeys>;
}

/** One state of a record. */
export interface Version<R> {
  key: string;
  revision: number;
  record: R | undefined;
}

/** What discovery, OpenAPI and tables need. A read-only kind has nothing more. */
export type ServedKind<Spec = unknown> = Pick<
  Kind<Spec>,
  'kind' | 'plural' | 'namespaced' | 'schema' | 'columns'
> & { isReadOnly?: true };

export interface Kind<Spec = unknown, R extends StoredRecord<Spec> = StoredRecord<Spec>> {
  kind: string;
  plural: string;
  namespaced: boolean;
  /**
   * Marks the kind that says who may do what. Its writers have a share of the replica apart from the
   * members', and a full universe does not refuse it, so that a thief cannot prevent its own revocation.
   */
  isPolicy?: true;
  limits?: LimitOverrides;
  schema: ResourceSchema;
  format: RecordFormat<R>;
  /** Those between Name and Age. */
  columns: Column<Spec>[];

  /** The one name that a caller can create. */
  nameFor(caller: Caller): string;
  /** Why the caller may not write an object, if it may not. */
  refuseWrite(caller: Caller, name: string, verb: VerbName): ApiError | undefined;
  /** The same, once the change is known. Without `next`, it is a delete. */
  refuseChange?(
    caller: Caller,
    previous: R | undefined,
    next: R | undefined,
    target: Target,
  ): ApiError | undefined;
  /** Whether the write must see every earlier one in its universe. */
  needsFreshView?(target: Target): boolean;

  /** What is wrong with a spec that fits the schema. */
  problems?(spec: Spec): StatusCause[];
  /** Adds to a record what the server sets for this kind. */
  complete?(
    record: StoredRecord<Spec>,
    previous: R | undefined,
    context: WriteContext<Spec>,
  ): Promise<R>;
  /** The entries of `managedFields` that a write must heed, where that is not all of them. */
  standingManagers?(record: R, rules: Rules): ManagedFieldsEntry[] | undefined;
  /** Whether an apply conflicts with a manager who set a field by an update. Absent: it never does. */
  conflictsWithUpdater?(applier: string, updater: string, field: string): boolean;
  /** What a write changes in who and what the universe accepts. */
  accessChanges?(universe: string, previous: R | undefined, next: R | undefined): ListChange[];

  /** For a kind that has a say in which keys are published. */
  keys?: {
    /** The paths at which a null would withdraw keys. */
    fields: string[];
    /** The path of a map that was sent without the keys that belong in it, which counts as a null. */
    blankMap?(spec: Spec | undefined): string | undefined;
    /** False if the write cannot change the JWKS, which spares working that out. */
    touched(previous: R | undefined, next: R | undefined): boolean;
    /** The universe with this version of a record in it. */
    amend(universeKeys: UniverseKeys, version: Version<R>): UniverseKeys;
    /** The `kid`s that the audit line gives as added and removed. */
    audit(
      previous: R | undefined,
      next: R | undefined,
      inJwks: { broughtBack: string[]; removed: string[] },
    ): { keysAdded: string[]; keysRemoved: string[] };
  };
}
