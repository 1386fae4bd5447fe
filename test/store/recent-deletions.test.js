import { expect, test } from 'vitest';
import { RecentDeletions } from '#dist/src/store/feed/recent-deletions.js';

test('a node that reads a hole before its deletion does not number other deletes in its place', () => {
  // The log has id 1, a deletion of id 0 and then one of id 1. Another node has compacted it.
  const recent = new RecentDeletions(10);
  recent.note(1);
  recent.note(2, Uint32Array.of(0));
  recent.note(2, Uint32Array.of(1));
  // A follower that has been told of the first deletion lacks id 1, and not id 0.
  expect(recent.from(1)).toBeUndefined();
  recent.note(3, Uint32Array.of(2));
  recent.note(3);
  expect(recent.from(2)).toEqual(Uint32Array.of(2));
});
