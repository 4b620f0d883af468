import {
  GROUP,
  isObject,
  nameProblem,
  namespaceProblem,
  PLURAL,
  quote,
  type DiscoveryEndpoint,
  type Limits,
  type Status,
} from '#api';
import { ApiError, notFound } from '../../errors.js';
import { addressGroup } from '../../fairness/address.js';
import { Gate } from '../../fairness/gate.js';
import { RateLimiter } from '../../fairness/rate-limiter.js';
import type { Turns } from '../../fairness/turns.js';
import type { Change, Target, Writer } from '../../registry/writer.js';
import { sendJson, setWarnings } from '../../transport/respond.js';
import { localsOf, PATIENCE, type Call } from '../call.js';
import { negotiate, present } from '../read/presentation.js';
import { declaredLength, mediaTypeOf, readBody } from './body.js';
import {
  applyChange,
  checkPreconditions,
  createChange,
  patchChange,
  updateChange,
} from './changes.js';
import { decodeEndpoint, notYours, refusePrivateMaterial, type Decoded } from './decode.js';
import { deleteOptions, writeOptions, type WriteOptions } from './options.js';
import { parseBody, type Parsed } from './parse.js';
import { applyJsonPatch, checkJsonPatch, mergePatch } from './patches.js';

const APPLY = 'application/apply-patch+yaml';
const MERGE_PATCH = 'application/merge-patch+json';
const JSON_PATCH = 'application/json-patch+json';
const OBJECT_TYPES = ['application/json', 'application/yaml'];

/** A body up to this size takes no slot while it arrives, so slow senders cannot shut others out. */
const SMALL_BODY = 16 * 1024;
const FEW_VALUES = 300;

export interface WriteParts {
  writer: Writer;
  turns: Turns;
  limits: Limits;
}

/** The handlers that write. Each goes: authorize, receive, decode, change, answer. */
export class Writes {
  private readonly rate: RateLimiter;
  private readonly inFlight: Gate;
  private readonly uploads: Gate;

  constructor(private readonly parts: WriteParts) {
    const { limits } = parts;
    this.rate = new RateLimiter(limits, {
      what: 'writes by this member',
      rate: 'writeRate',
      burst: 'writeBurst',
    });
    this.inFlight = new Gate(limits, 'maxWritesInFlight', 'writes are in flight');
    this.uploads = new Gate(limits, 'maxUploadsInFlight', 'large writes are in flight');
  }

  create(call: Call): Promise<void> {
    return this.putWhole(call, 'create', OBJECT_TYPES, createChange);
  }

  update(call: Call): Promise<void> {
    return this.putWhole(call, 'update', OBJECT_TYPES, updateChange);
  }

  patch(call: Call): Promise<void> {
    const type = mediaTypeOf(call.request);
    if (type === APPLY) {
      localsOf(call.response).route = 'apply';
      return this.putWhole(call, 'apply', [APPLY], applyChange);
    }
    return this.receive(call, 'patch', [APPLY, MERGE_PATCH, JSON_PATCH], (target, parse) => {
      const options = writeOptions(call, 'patch');
      const { value: patch, repeated } = parse();
      refusePrivateMaterial(patch, target.name, this.parts.limits);
      let edit = (live: DiscoveryEndpoint): unknown => mergePatch(live, patch);
      if (type === JSON_PATCH) {
        checkJsonPatch(patch);
        edit = (live) => applyJsonPatch(live, patch, this.parts.limits);
      } else if (!isObject(patch)) {
        throw new ApiError(400, 'a merge patch must be an object');
      }
      let decoded: Decoded | undefined;
      const change = patchChange(
        target.name,
        (live) => (decoded = this.decode(call, { value: edit(live), repeated }, options)).input,
        options,
      );
      return this.put(
        call,
        { ...target, dryRun: options.dryRun },
        change,
        () => decoded?.warnings ?? [],
      );
    });
  }

  delete(call: Call): Promise<void> {
    return this.receive(call, 'delete', undefined, async (target, parse, body) => {
      const { name, namespace } = target;
      const { dryRun, preconditions } = deleteOptions(call, body.length > 0 ? parse().value : {});
      // Such a name was never stored, and a slash in it must not reach the key.
      if (nameProblem(name) || namespaceProblem(namespace)) throw notFound(name);
      const gone = await this.parts.writer.delete({ ...target, dryRun }, (live) =>
        checkPreconditions(name, live, preconditions),
      );
      const details = { name, group: GROUP, kind: PLURAL, uid: gone?.metadata.uid };
      sendJson(call.response, 200, {
        kind: 'Status',
        apiVersion: 'v1',
        metadata: {},
        status: 'Success',
        details,
      } satisfies Status);
    });
  }

  private putWhole(
    call: Call,
    verb: 'create' | 'update' | 'apply',
    types: string[],
    toChange: typeof createChange,
  ): Promise<void> {
    return this.receive(call, verb, types, (target, parse) => {
      const options = writeOptions(call, verb);
      const { input, warnings } = this.decode(call, parse(), options);
      return this.put(
        call,
        { ...target, dryRun: options.dryRun },
        toChange(target.name, input, options),
        () => warnings,
      );
    });
  }

  /** Refuses what can be refused without the body, then reads it and waits for a turn. */
  private async receive(
    call: Call,
    verb: string,
    types: string[] | undefined,
    work: (target: Target, parse: () => Parsed, body: Buffer) => Promise<void>,
  ): Promise<void> {
    const { request, member, name = member.name, namespace = '' } = call;
    const { limits, turns } = this.parts;
    const { universe } = member;
    if (name !== member.name) throw notYours(name, member.name);
    if (types && !types.includes(mediaTypeOf(request))) {
      throw new ApiError(
        415,
        `the Content-Type ${quote(mediaTypeOf(request))} is not supported here: use ${types.join(', ')}`,
      );
    }
    this.rate.take(`${universe}/${name.slice(0, 253)}`);

    const address = addressGroup(request.socket.remoteAddress);
    let leave = declaredLength(request) > SMALL_BODY ? this.uploads.enter(universe) : undefined;
    try {
      const body = await readBody(request, limits);
      const parse = (): Parsed => {
        const parsed = this.parse(call, body);
        if (parsed.values > FEW_VALUES) leave ??= this.uploads.enter(universe);
        return parsed;
      };
      const deadline = Date.now() + PATIENCE;
      await this.inFlight.run(universe, async () => {
        await turns.take(universe);
        await work(
          {
            universe,
            namespace,
            name,
            member: member.name,
            address,
            verb,
            dryRun: false,
            deadline,
          },
          parse,
          body,
        );
      });
    } finally {
      leave?.();
    }
  }

  private parse({ request }: Call, body: Buffer): Parsed {
    return parseBody(
      body,
      mediaTypeOf(request).endsWith('yaml') ? 'yaml' : 'json',
      this.parts.limits,
    );
  }

  private decode(
    { member, name, namespace = '' }: Call,
    parsed: Omit<Parsed, 'values'>,
    { fieldValidation }: WriteOptions,
  ): Decoded {
    const { limits } = this.parts;
    return decodeEndpoint(parsed, {
      name: member.name,
      namespace,
      nameInUrl: name !== undefined,
      fieldValidation,
      limits,
    });
  }

  private async put(
    call: Call,
    target: Target,
    change: Change,
    warnings: () => string[],
  ): Promise<void> {
    const format = negotiate(call);
    const written = await this.parts.writer.put(target, change);
    setWarnings(call.response, [...warnings(), ...written.warnings]);
    sendJson(call.response, written.created ? 201 : 200, present(written.object, format));
  }
}
