import { labelKeyProblem, labelValueProblem, own, quote, type Resource } from '#api';
import { ApiError } from '../../errors.js';

export type Labels = Record<string, string> | undefined;
export type Selector = (metadata: Resource['metadata']) => boolean;

const WORD = '[^\\s,()=!<>]';
const EXISTS = new RegExp(`^(!?)\\s*(${WORD}+)$`);
const COMPARISON = new RegExp(`^(${WORD}+)\\s*(==|=|!=|<|>)\\s*(${WORD}*)$`);
const MEMBERSHIP = new RegExp(`^(${WORD}+)\\s+(in|notin)\\s*\\(([^()]*)\\)$`);
const INTEGER = /^[-+]?\d{1,18}$/;
/** Each is tested against every object of a list, and for every event of a watch. */
const MAX_REQUIREMENTS = 64;

function parseRequirement(text: string): (labels: Labels) => boolean {
  const refuse = (why: string): ApiError =>
    new ApiError(400, `unable to parse requirement ${quote(text)} of labelSelector: ${why}`);
  const [, negation, bareKey] = EXISTS.exec(text) ?? [];
  const [, key = bareKey, operator, operand = ''] =
    COMPARISON.exec(text) ?? MEMBERSHIP.exec(text) ?? [];
  if (key === undefined)
    throw refuse('write key, !key, key=value, key!=value, key in (a,b) or key notin (a,b)');

  const values = new Set(operand.split(',').map((value) => value.trim()));
  const problem = labelKeyProblem(key) ?? [...values].map(labelValueProblem).find(Boolean);
  if (problem) throw refuse(problem);

  if (operator === undefined)
    return (labels) => (own(labels, key) === undefined) === (negation === '!');
  if (operator === '<' || operator === '>') {
    if (!INTEGER.test(operand)) throw refuse(`${operator} needs an integer`);
    return (labels) => {
      const value = own(labels, key) ?? '';
      return (
        INTEGER.test(value) &&
        (operator === '<' ? BigInt(value) < BigInt(operand) : BigInt(value) > BigInt(operand))
      );
    };
  }
  const wanted = operator !== '!=' && operator !== 'notin';
  return (labels) => {
    const value = own(labels, key);
    return (value !== undefined && values.has(value)) === wanted;
  };
}

/** Splits at commas, but not inside parentheses or after a backslash. */
function terms(text: string, parameter: string): string[] {
  const found: string[] = [];
  let start = 0;
  let inList = false;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '\\') at++;
    else if (parameter === 'labelSelector' && '()'.includes(text.charAt(at)))
      inList = text[at] === '(';
    else if (text[at] === ',' && !inList) {
      found.push(text.slice(start, at));
      start = at + 1;
    }
  }
  found.push(text.slice(start));
  if (found.length > MAX_REQUIREMENTS)
    throw new ApiError(
      400,
      `${parameter} has too many requirements; the limit is ${MAX_REQUIREMENTS}`,
    );
  return found;
}

export function parseLabelSelector(text: string): Selector[] {
  if (text.trim() === '') return [];
  return terms(text, 'labelSelector').map((term) => {
    const matches = parseRequirement(term.trim());
    return ({ labels }) => matches(labels);
  });
}

export function parseFieldSelector(text: string): Selector[] {
  return terms(text, 'fieldSelector')
    .filter((term) => term !== '')
    .map((term) => {
      const [, field, operator, escaped] =
        /^([^=!]*)(==|=|!=)((?:[^\\=]|\\[\\,=])*)$/s.exec(term) ?? [];
      if (escaped === undefined)
        throw new ApiError(
          400,
          `invalid fieldSelector ${quote(term)}: write field=value or field!=value`,
        );
      if (field !== 'metadata.name' && field !== 'metadata.namespace') {
        throw new ApiError(
          400,
          `field label not supported: ${quote(field ?? '')}: use metadata.name or metadata.namespace`,
        );
      }
      const value = escaped.replace(/\\(.)/g, '$1');
      return ({ name, namespace = '' }) =>
        ((field === 'metadata.name' ? name : namespace) === value) === (operator !== '!=');
    });
}

/** Undefined when the query selects everything. `only` is a name from the path. */
export function parseSelector(query: URLSearchParams, only?: string): Selector | undefined {
  const all = [
    ...parseLabelSelector(query.get('labelSelector') ?? ''),
    ...parseFieldSelector(query.get('fieldSelector') ?? ''),
  ];
  if (only !== undefined) all.push(({ name }) => name === only);
  return all.length === 0 ? undefined : (metadata) => all.every((matches) => matches(metadata));
}
