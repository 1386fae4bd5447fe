/** A piece under this size costs more to keep, as an object, than to copy. */
const MIN_KEPT_BYTES = 4096;

/** Gathers pieces of any size in memory that is in proportion to their bytes. */
export class Collector {
  length = 0;
  private pieces: Uint8Array[] = [];
  /** Small pieces are copied here, and the filled part of it is the last of `pieces`. */
  private page: Buffer | undefined;

  add(piece: Uint8Array): void {
    const { pieces } = this;
    this.length += piece.length;
    if (piece.length >= MIN_KEPT_BYTES || pieces.length === 0) {
      this.page = undefined;
      pieces.push(piece);
      return;
    }
    let usedBytes = pieces[pieces.length - 1].length;
    if (!this.page || usedBytes + piece.length > this.page.length) {
      this.page = Buffer.allocUnsafeSlow(4 * MIN_KEPT_BYTES);
      pieces.length++;
      usedBytes = 0;
    }
    this.page.set(piece, usedBytes);
    pieces[pieces.length - 1] = this.page.subarray(0, usedBytes + piece.length);
  }

  /** Empties it. Several pieces are joined outside Node's pool, which would follow them to a worker. */
  take(): Buffer {
    const { pieces, length } = this;
    this.pieces = [];
    this.page = undefined;
    this.length = 0;
    if (pieces.length === 1 && Buffer.isBuffer(pieces[0])) return pieces[0];
    const joined = Buffer.allocUnsafeSlow(length);
    let at = 0;
    for (const piece of pieces) {
      joined.set(piece, at);
      at += piece.length;
    }
    return joined;
  }
}
