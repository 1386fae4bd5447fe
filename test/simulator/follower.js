/* A copy of one namespace that is kept by the feed of changes alone. It outlives nodes, drops and restores. */
import assert from 'node:assert';

export class Follower {
  cursor = undefined;
  strings = new Map();
  count = 0;
  /** Set if the store was restored under it. A restore that has lost only deletes can go unnoticed. */
  hasSeenRestore = false;

  get epoch() {
    return Buffer.from(this.cursor, 'base64url').toString('hex', 0, 8);
  }

  /** Returns the entries that the page has added. */
  apply({ changes, cursor }) {
    for (const { id, string, count = 1 } of changes) {
      assert(id <= this.count, `The feed has left out id ${this.count}.`);
      if (string === null) {
        for (const held of [...this.strings.keys()])
          if (held >= id && held < id + count) this.strings.delete(held);
      } else {
        assert(id === this.count, `The feed has given id ${id} twice.`);
        assert(
          ![...this.strings.values()].includes(string),
          'The feed has given a string before deleting its earlier id.',
        );
        this.strings.set(id, string);
      }
      this.count = Math.max(this.count, id + count);
    }
    this.cursor = cursor;
    return changes.filter(({ string }) => string !== null);
  }
}
