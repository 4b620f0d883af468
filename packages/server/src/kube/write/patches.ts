import jsonPatch, { type Operation } from 'fast-json-patch';
import { isObject, quote, type JsonObject, type Limits } from '#api';
import { ApiError, overLimit } from '../../errors.js';
import { checkShape, tooManyValues } from './parse.js';

const OPERATIONS = new Set<unknown>(['add', 'remove', 'replace', 'move', 'copy', 'test']);
const MAX_OPERATIONS = 500;
/** Room for the longest annotation name, in managedFields. */
const MAX_POINTER_LENGTH = 512;

/** RFC 7386. Neither argument is changed. */
export function mergePatch(target: unknown, patch: unknown): unknown {
  if (!isObject(patch)) return patch;
  const merged = new Map(Object.entries(isObject(target) ? target : {}));
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else merged.set(key, mergePatch(merged.get(key), value));
  }
  return Object.fromEntries(merged);
}

/**
 * The value at a pointer, by own properties only. The library follows inherited ones, so a path such
 * as `/constructor/keys` would let a client rewrite this process's built-in objects.
 */
function resolve(document: unknown, pointer: string): unknown {
  let value = document;
  for (const step of pointer.split('/').slice(1).map(jsonPatch.unescapePathComponent)) {
    const found = isObject(value)
      ? Object.hasOwn(value, step)
      : Array.isArray(value) && /^(0|[1-9]\d*)$/.test(step);
    value = found ? (value as JsonObject)[step] : undefined;
  }
  return value;
}

/** As in kube-apiserver, a negative index counts from the end, and adding at -1 appends. */
function fromTheFront(document: unknown, pointer: string, adds: boolean): string {
  if (!/\/-\d/.test(pointer)) return pointer;
  let path = '';
  const steps = pointer.split('/').slice(1);
  let value = document;
  for (const [depth, step] of steps.entries()) {
    const room = adds && depth === steps.length - 1 ? 1 : 0;
    const index =
      Array.isArray(value) && /^-[1-9]\d*$/.test(step) ? value.length + room + Number(step) : -1;
    const next = `/${index >= 0 ? index : step}`;
    [path, value] = [path + next, resolve(value, next)];
  }
  return path;
}

function isPointer(value: unknown): boolean {
  return typeof value === 'string' && value.length <= MAX_POINTER_LENGTH && /^(\/|$)/.test(value);
}

export function checkJsonPatch(patch: unknown): asserts patch is Operation[] {
  if (!Array.isArray(patch)) throw new ApiError(400, 'a JSON Patch must be a list of operations');
  if (patch.length > MAX_OPERATIONS)
    throw new ApiError(413, `the patch has too many operations; the limit is ${MAX_OPERATIONS}`);
  patch.forEach((each: unknown, index) => {
    const { op, path, from, value } = isObject(each) ? each : {};
    const complete =
      op === 'move' || op === 'copy' ? isPointer(from) : op === 'remove' || value !== undefined;
    if (OPERATIONS.has(op) && isPointer(path) && complete) return;
    throw new ApiError(
      422,
      `operation ${index + 1} of the JSON Patch needs a known "op", a "path", and its "value" or "from"`,
    );
  });
}

/** RFC 6902, on a copy. */
export function applyJsonPatch(target: object, patch: Operation[], limits: Limits): unknown {
  let document: unknown = JSON.parse(JSON.stringify(target));
  let relocated = 0;
  let relocatedValues = 0;
  const run = (sent: Operation, fail: (why: string) => ApiError): void => {
    const path = fromTheFront(document, sent.path, sent.op === 'add');
    const parent = path.slice(0, path.lastIndexOf('/'));
    // As in kube-apiserver, a replace may set a property that is absent.
    const op = sent.op === 'replace' && isObject(resolve(document, parent)) ? 'add' : sent.op;
    const step = { ...sent, op, path } as Operation;
    const needed = op === 'add' ? parent : path;
    // A test for null holds for a missing property, which is how clients say "not set yet".
    if (step.op === 'test' && step.value === null && resolve(document, path) === undefined) return;
    if (resolve(document, needed) === undefined) throw fail(`there is nothing at ${quote(needed)}`);
    try {
      document = jsonPatch.applyOperation(document, step, true).newDocument;
    } catch {
      // The library's message prints the operation and the document.
      throw fail(op === 'test' ? 'the value differs' : 'the path cannot take it');
    }
  };

  structuredClone(patch).forEach((step, index) => {
    const fail = (why: string): ApiError =>
      new ApiError(
        422,
        `operation ${index + 1} of the JSON Patch (${step.op} ${quote(step.path)}) failed: ${why}`,
      );
    if (step.op !== 'move' && step.op !== 'copy') {
      run(step, fail);
      return;
    }
    const value = resolve(document, fromTheFront(document, step.from, false));
    if (value === undefined) throw fail(`there is nothing at ${quote(step.from)}`);
    // Each copy can double the document, so a short patch could otherwise fill memory.
    relocatedValues += checkShape(value, limits);
    if (relocatedValues > limits.maxValues) throw tooManyValues(limits);
    relocated += JSON.stringify(value).length;
    if (relocated > limits.maxBodyBytes)
      throw overLimit(413, 'the patch copies and moves too much', limits, 'maxBodyBytes');
    if (step.op === 'move') run({ op: 'remove', path: step.from }, fail);
    run({ op: 'add', path: step.path, value: structuredClone(value) }, fail);
  });
  checkShape(document, limits);
  return document;
}
