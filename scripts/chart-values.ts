import { load } from 'js-yaml';
import { isObject } from '#api';
import { code } from './markdown.js';

/** A table row for each value in a values.yaml, and each commented group: path, default, comment. */
export function valueRows(text: string): string[][] {
  const values = load(text);
  const rows: string[][] = [];
  const path: string[] = [];
  let comment: string[] = [];
  for (const line of text.split('\n')) {
    const [, remark] = /^ *# (.*)/.exec(line) ?? [];
    if (remark !== undefined) {
      comment.push(remark);
      continue;
    }
    const [, indent = '', key, rest] = /^( *)(\w+):(.*)/.exec(line) ?? [];
    if (key !== undefined) {
      path.splice(indent.length / 2, Infinity, key);
      const value = path.reduce((each, name) => (isObject(each) ? each[name] : undefined), values);
      if (rest || comment.length > 0)
        rows.push([
          code(path.join('.')),
          rest ? code(JSON.stringify(value)) : '',
          comment.join(' '),
        ]);
    }
    comment = [];
  }
  return rows;
}
