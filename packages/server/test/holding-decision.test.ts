import { expect, test } from 'vitest';
import { decide } from '../src/holding/decide.js';

const USUAL = {
  own: 'data',
  store: 'named',
  related: true,
  released: false,
  recovering: false,
  founding: 'allowed',
  writable: true,
};
const found = (history, lacks, isNewestHolder = false) => ({
  comparison: { history, lacks, isNewestHolder },
});

test.each([
  [{ store: 'importing' }, 'hold importing'],
  [{ store: 'importing', own: 'nothing' }, 'hold importing'],
  [{ store: 'lost', own: 'nothing' }, 'hold lost'],
  [{ store: 'behind', own: 'damaged' }, 'hold behind'],
  [{ store: 'behind', related: false }, 'hold foreign'],
  [{ store: 'lost', related: false }, 'compare'],
  [{ store: 'lost', recovering: true }, 'compare'],
  [{ store: 'behind', recovering: true, ...found('rewound', 'nothing', true) }, 'hold behind'],
  [{ store: 'behind', ...found('rewound', 'keys', true) }, 'hold behind'],
  [{ store: 'behind', ...found('continuous', 'nothing') }, 'hold behind'],
  [{ store: 'behind', released: true, ...found('refilled', 'nothing') }, 'hold behind'],
  [{ store: 'behind', ...found('rewound', 'records', true) }, 'follow renew'],
  [{ store: 'lost', ...found('unrelated', 'nothing', true) }, 'follow renew'],
  [{ store: 'lost', writable: false, ...found('unrelated', 'nothing', true) }, 'hold lost'],

  [{ own: 'nothing', related: false }, 'follow'],
  [{ own: 'nothing', store: 'unnamed' }, 'follow name'],
  [{ own: 'nothing', store: 'empty' }, 'follow name'],
  [{ own: 'nothing', store: 'empty', writable: false }, 'follow'],
  [{ own: 'nothing', store: 'empty', founding: 'later' }, 'wait'],
  [{ own: 'nothing', store: 'empty', founding: 'never' }, 'hold unused'],

  [{ store: 'empty' }, 'hold lost mark'],
  [{ store: 'empty', own: 'damaged' }, 'hold lost mark'],
  [{ store: 'empty', writable: false }, 'hold lost'],
  [{ related: false }, 'hold foreign'],
  [{ related: false, store: 'unnamed' }, 'hold foreign'],
  [{ related: false, own: 'damaged' }, 'hold foreign'],
  [{ own: 'damaged' }, 'follow'],

  [{}, 'compare'],
  [{ related: false, released: true }, 'compare'],
  [{ related: false, released: true, ...found('unrelated', 'keys') }, 'follow'],
  [{ released: true, ...found('refilled', 'keys') }, 'follow'],
  [found('unknown', 'keys'), 'follow'],
  [found('continuous', 'records'), 'follow'],
  [found('continuous', 'keys'), 'hold behind mark'],
  [found('rewound', 'keys'), 'hold behind mark'],
  [found('refilled', 'keys'), 'hold behind mark'],
  [{ recovering: true, ...found('rewound', 'keys') }, 'hold behind'],
  [{ writable: false, ...found('rewound', 'keys') }, 'hold behind'],
  [found('rewound', 'records'), 'follow renew'],
  [{ recovering: true, ...found('rewound', 'records') }, 'follow'],
  [found('rewound', 'nothing'), 'follow'],
  [found('refilled', 'records'), 'follow'],
  [{ store: 'unnamed', ...found('rewound', 'records') }, 'follow name'],
])('%j: %s', (facts, expected) => {
  expect(Object.values(decide({ ...USUAL, ...facts })).join(' ')).toBe(expected);
});
